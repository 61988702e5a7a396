"""The spectra of a scan, analysed together.

Unless its comment names another source, a constant in this package was chosen on simulated scans
(benchmarks/joint.py, and the tubes of benchmarks/accuracy_tubes.py).
"""

from pecal._analysis.scan._estimate_scan import estimate_scan
