"""The analysis of charge spectra: histograms and lists of charges.

Unless its comment names another source, a constant in this room was chosen on simulated tubes
(benchmarks/accuracy.py) and checked on public measured spectra.
"""

from pecal._analysis.charge._analyse import analyse
from pecal._analysis.charge._dark_level import dark_of_charges
