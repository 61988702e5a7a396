"""Figures and spectra for people, alike in pages, reasons and the terminal."""

from pecal_service._display.certificates import CERTIFICATE_HEADER, certificate_file_name
from pecal_service._display.numbers import (
    ABSENT,
    MOST_DECIMALS,
    error_decimals,
    fixed,
    like_error,
    mu_text,
    number,
    percent,
    plus_minus,
    power_of_ten,
    set_point,
    signed_percent,
    to_error,
    with_powers,
)
from pecal_service._display.spectra import density, shown_edges
