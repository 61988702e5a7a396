"""Mean photoelectrons, honest errors and LED advice from photodetector spectra."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pecal._models import (
    ANALYSIS_VERSION,
    Advice,
    AllPeaks,
    Candidate,
    Charges,
    Curves,
    FileFormatError,
    FitReport,
    Flag,
    GainCurve,
    Histogram,
    InputError,
    Interval,
    JointResult,
    Led,
    LedLimits,
    LedReading,
    Measurement,
    Noise,
    PeakCount,
    PecalError,
    PedestalCount,
    PointRun,
    Receipt,
    Response,
    Result,
    ScanResult,
    ServiceError,
    Spectrum,
    Timeline,
    UhiHistogram,
    VoltagePoint,
    VoltageResult,
    VoltageRun,
    as_spectrum,
    pool,
)

if TYPE_CHECKING:
    from pecal import stats
    from pecal._analysis import estimate, estimate_scan, estimate_voltage, shared_advice
else:

    def __getattr__(name: str) -> object:
        # SciPy takes most of a second to import, and many commands never need it.
        if name == "stats":
            return _import_module("pecal.stats")
        if name in __all__:
            return getattr(_import_module("pecal._analysis"), name)
        raise AttributeError(f"module 'pecal' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
    "GainCurve",
    "Histogram",
    "InputError",
    "Interval",
    "JointResult",
    "Led",
    "LedLimits",
    "LedReading",
    "Measurement",
    "Noise",
    "PeakCount",
    "PecalError",
    "PedestalCount",
    "PointRun",
    "Receipt",
    "Response",
    "Result",
    "ScanResult",
    "ServiceError",
    "Spectrum",
    "Timeline",
    "UhiHistogram",
    "VoltagePoint",
    "VoltageResult",
    "VoltageRun",
    "as_spectrum",
    "estimate",
    "estimate_scan",
    "estimate_voltage",
    "pool",
    "shared_advice",
    "stats",
]
