"""The analysis of charge spectra: histograms and lists of charges."""

from pecal._charge._analyse import analyse

__all__ = ["analyse"]
