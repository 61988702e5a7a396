"""The acquisition side: a client that never loses a point, and a closed LED loop."""

from pecal.client._bench import DeadLedError, LightLeakError, ScanError
from pecal.client._client import Client
from pecal.client._loop import ScanReport, run_scan
from pecal.client._points import ScanPoint, scan_points
from pecal.client._replies import Delivery, FlushReport, Submission
from pecal.client._spool_files import Refusal, SpoolError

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
    "run_scan",
    "scan_points",
]
