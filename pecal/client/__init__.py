"""The acquisition side: a client that never loses a point, and a closed LED loop."""

from pecal.client._bench._hardware import DeadLedError, LightLeakError, ScanError
from pecal.client._bench._points import ScanPoint, scan_points
from pecal.client._client import Client
from pecal.client._delivery._replies import Delivery, FlushReport, Submission
from pecal.client._delivery._spool_files import Refusal, SpoolError
from pecal.client._scan._run_scan import ScanReport, run_scan
from pecal.client._status import TubeStatus

__all__ = [
    "Client",
    "DeadLedError",
    "Delivery",
    "FlushReport",
    "LightLeakError",
    "Refusal",
    "ScanError",
    "ScanPoint",
    "ScanReport",
    "SpoolError",
    "Submission",
    "TubeStatus",
    "run_scan",
    "scan_points",
]
