"""The analysis of charge spectra: histograms and lists of charges.

Unless its comment names another source, a constant in this room was chosen on simulated tubes
(benchmarks/accuracy.py and faults.py) and checked on public measured spectra.
"""

from pecal._analysis.charge._analyse import analyse
from pecal._analysis.charge._dark_level import dark_of_charges
from pecal._analysis.charge._mu_estimate import INTERVAL_SIGMAS
from pecal._analysis.charge._run import Floats, Run, run_of
from pecal._analysis.charge._solver import CUSHION
from pecal._analysis.charge._spe_figures import electrons_per_unit
