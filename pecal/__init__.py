"""Mean photoelectrons, honest errors and LED advice from photodetector spectra."""

from pecal import stats
from pecal._analysis import estimate
from pecal._errors import FileFormatError, InputError, PecalError, ServiceError
from pecal._led import LedLimits, LedReading
from pecal._pooling import pool
from pecal._request import Led, Measurement
from pecal._result import (
    ANALYSIS_VERSION,
    Advice,
    Candidate,
    Curves,
    FitReport,
    Flag,
    Interval,
    Noise,
    Receipt,
    Response,
    Result,
)
from pecal._spectra import (
    AllPeaks,
    Charges,
    Histogram,
    PeakCount,
    PedestalCount,
    Spectrum,
    UhiHistogram,
    as_spectrum,
)

__all__ = [
    "ANALYSIS_VERSION",
    "Advice",
    "AllPeaks",
    "Candidate",
    "Charges",
    "Curves",
    "FileFormatError",
    "FitReport",
    "Flag",
    "Histogram",
    "InputError",
    "Interval",
    "Led",
    "LedLimits",
    "LedReading",
    "Measurement",
    "Noise",
    "PeakCount",
    "PecalError",
    "PedestalCount",
    "Receipt",
    "Response",
    "Result",
    "ServiceError",
    "Spectrum",
    "UhiHistogram",
    "as_spectrum",
    "estimate",
    "pool",
    "stats",
]
