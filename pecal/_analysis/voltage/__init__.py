"""Gain against voltage: each run's photoelectron, the curve through them, and the voltage to set.

It builds on each run's own result, and fits no spectrum again.
"""

from pecal._analysis.voltage._estimate_voltage import estimate_voltage
