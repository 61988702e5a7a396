"""The analysis of charge spectra: histograms and lists of charges.

Thresholds follow from `_tolerances`. Other constants describe detectors and their noise; they were
chosen on simulated tubes (benchmarks/accuracy.py and faults.py) and checked on measured spectra.
"""

from pecal._analysis.charge._analyse import analyse, counted_photoelectrons
from pecal._analysis.charge._dark_level import dark_of_charges
from pecal._analysis.charge._flags import WHOLE_NUMBERS
from pecal._analysis.charge.fit.photoelectron import electrons_per_unit
from pecal._analysis.charge.prepare.run import ChargeRun, run_of
