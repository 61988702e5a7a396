"""LED calibrations, reference tubes and the stations' health, and so the settling of verdicts."""

from pecal_service._stations.calibrations import (
    CalibrationPage,
    CalibrationQuery,
    LedCalibration,
    LedChangeNote,
    StoredCalibration,
    StoredLedChange,
    add_calibration,
    add_led_change,
    calibrations_by_id,
    list_calibrations,
    withdraw_led_change,
)
from pecal_service._stations.condition import LedState
from pecal_service._stations.judging import light_again
from pecal_service._stations.light_sources import LightSource, light_sources
from pecal_service._stations.preview import ReferenceEffect, preview_reference
from pecal_service._stations.reference_light import Reference
from pecal_service._stations.references import list_references, read_reference, set_reference
from pecal_service._stations.rejudging import light_worker, settle, work_off
from pecal_service._stations.review import ask_for_review
from pecal_service._stations.views import (
    Agreement,
    LightCurve,
    ScanReading,
    StationList,
    StationView,
    list_stations,
    read_station,
)
