"""The analysis of counted spectra: a pedestal count, one peak, or all peaks."""

from pecal._counts._analyse import analyse, without_noise_level
from pecal._counts._dark import Dark, dark_of_rate, dark_of_run

__all__ = ["Dark", "analyse", "dark_of_rate", "dark_of_run", "without_noise_level"]
