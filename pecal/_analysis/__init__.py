"""From spectra to mu, its errors and the LED advice. No I/O."""

from pecal._analysis._estimate import estimate
from pecal._analysis._point import HISTORY_DEPTH, estimate_point, has_own_noise, pooled
from pecal._analysis.advice import JOINT_MU, joint_triggers, next_setting, shared_advice
from pecal._analysis.scan import estimate_scan
from pecal._analysis.voltage import estimate_voltage
