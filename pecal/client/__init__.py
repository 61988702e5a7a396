"""The acquisition side: a client that never loses a point, and a closed LED loop."""

from pecal.client._client import Client
from pecal.client._points import ScanPoint, scan_points
from pecal.client._replies import Delivery, FlushReport, Submission
from pecal.client._spool import Refusal, SpoolError

__all__ = [
    "Client",
    "Delivery",
    "FlushReport",
    "Refusal",
    "ScanPoint",
    "SpoolError",
    "Submission",
    "scan_points",
]
