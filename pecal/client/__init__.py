"""The acquisition side: a client that never loses a point, and the closed loops."""

from pecal.client._bench._errors import (
    DeadLedError,
    LightLeakError,
    ScanError,
    UnreachableGainError,
)
from pecal.client._bench._points import ScanPoint, scan_points
from pecal.client._channels import ChannelsReport, submit_channels
from pecal.client._client import Client
from pecal.client._delivery._replies import Delivery, FlushReport, Submission
from pecal.client._delivery._spool_files import Refusal, SpoolError
from pecal.client._scan._run_scan import ScanReport, run_scan
from pecal.client._status import TubeStatus
from pecal.client._voltage._find_voltage import VoltageReport, find_voltage
from pecal.client._voltage._supply import VoltageLimits

__all__ = [
    "ChannelsReport",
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
    "UnreachableGainError",
    "VoltageLimits",
    "VoltageReport",
    "find_voltage",
    "run_scan",
    "scan_points",
    "submit_channels",
]
