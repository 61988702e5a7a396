"""LED calibrations, reference tubes and the stations' health, and so the settling of verdicts."""

from pecal_service._stations.calibrations import (
    CalibrationPage,
    CalibrationQuery,
    LedCalibration,
    StoredCalibration,
    add_calibration,
    list_calibrations,
)
from pecal_service._stations.condition import LedState
from pecal_service._stations.reference_light import Reference
from pecal_service._stations.references import list_references, read_reference, set_reference
from pecal_service._stations.settling import catch_up, settle
from pecal_service._stations.views import (
    Agreement,
    ScanReading,
    StationList,
    StationView,
    list_stations,
    read_station,
)
