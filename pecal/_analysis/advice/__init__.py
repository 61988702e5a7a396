"""Which way the light should go, to which set point, and how long to measure."""

from pecal._analysis.advice._light import JOINT_MU, advise, joint_triggers
from pecal._analysis.advice._set_point import next_setting
from pecal._analysis.advice._shared_led import shared_advice
