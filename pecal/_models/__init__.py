"""Spectra, requests, results and errors: what every other package speaks in."""

from pecal._models._errors import FileFormatError, InputError, PecalError, ServiceError
from pecal._models._fields import (
    MAX_BINS,
    MAX_CHARGES,
    MAX_JSON_DEPTH,
    MAX_MAGNITUDE,
    MAX_PEAKS,
    MAX_TRIGGERS,
    Floats,
    Index,
    InputModel,
    Label,
    Name,
    NonNegative,
    Number,
    Positive,
    Text,
    Triggers,
    Whole,
    check_json,
    describe_errors,
    validated,
)
from pecal._models._joint import JointResult, PointRun, ScanResult
from pecal._models._led import LedLimits, LedReading, checked_history
from pecal._models._poolable import pooled_runs
from pecal._models._pooling import pool
from pecal._models._printable import plain
from pecal._models._request import (
    DEFAULT_PRECISION,
    MAX_BATCH,
    EstimateRequest,
    LabFigure,
    Led,
    Measurement,
    Method,
    Moment,
    PointCount,
    Precision,
    Purpose,
    ScanAbort,
    SenderFlag,
)
from pecal._models._result import (
    ANALYSIS_VERSION,
    CONFIDENCE_LEVEL,
    Action,
    Advice,
    Candidate,
    Curves,
    Estimate,
    FitReport,
    Flag,
    Interval,
    Noise,
    Quality,
    Receipt,
    Reply,
    Response,
    Result,
    Severity,
    Timeline,
)
from pecal._models._serials import serial_key, visible
from pecal._models._spectra import (
    AllPeaks,
    ChargeOptions,
    Charges,
    ChargeSpectrum,
    ChargeUnit,
    CountSpectrum,
    Histogram,
    PeakCount,
    PedestalCount,
    Polarity,
    Spectrum,
    UhiHistogram,
    as_spectrum,
    native,
    spectrum_input,
)
from pecal._models._voltage import (
    GainCurve,
    GainLaw,
    GainOf,
    VoltagePoint,
    VoltageResult,
    VoltageRun,
)
