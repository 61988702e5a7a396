"""The analysis of charge spectra: histograms and lists of charges."""

from pecal._analysis.charge._analyse import analyse
from pecal._analysis.charge._dark_level import dark_of_charges
