"""What is known of the stations' LEDs."""

from pecal_service._campaign import settle
from pecal_service._stations.calibrations import (
    CalibrationPage,
    CalibrationQuery,
    LedCalibration,
    StoredCalibration,
    add_calibration,
    apply_pending,
    list_calibrations,
)
