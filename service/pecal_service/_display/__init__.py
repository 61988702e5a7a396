"""Figures and spectra for people, alike in pages, reasons and the terminal."""

from pecal_service._display.numbers import MOST_DECIMALS, error_decimals, mu_text, percent, to_error
from pecal_service._display.spectra import density, shown_edges
