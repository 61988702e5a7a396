"""Estimators, limits and planning for photoelectron counts.

Every function takes numbers or arrays, which broadcast. An estimate that does not exist is NaN,
and an argument outside its domain raises InputError. Counts may be fractional, as the areas from a
fit are; less than one event counts as none.

Source: Anfimov, Rybnikov and Sotnikov, "Optimization of the light intensity for Photodetector
calibration", arXiv:1802.05437.
"""

from pecal.stats._all_peaks import all_peaks_estimate, all_peaks_limits
from pecal.stats._noise import dark_covariance, dark_mean, subtract_dark, subtract_dark_limits
from pecal.stats._peak import peak_estimate, peak_limits
from pecal.stats._pedestal import pedestal_estimate, pedestal_limits
from pecal.stats._planning import optimum, relative_error, seconds_for, triggers_for
from pecal.stats._types import Limits, Mean, Optimum

__all__ = [
    "Limits",
    "Mean",
    "Optimum",
    "all_peaks_estimate",
    "all_peaks_limits",
    "dark_covariance",
    "dark_mean",
    "optimum",
    "peak_estimate",
    "peak_limits",
    "pedestal_estimate",
    "pedestal_limits",
    "relative_error",
    "seconds_for",
    "subtract_dark",
    "subtract_dark_limits",
    "triggers_for",
]
