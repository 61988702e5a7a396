"""The spectra of a scan, analysed together."""

from pecal._analysis.scan._estimate_scan import estimate_scan
