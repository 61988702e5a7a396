"""Writes: measurements, dark runs, corrections and recomputing."""

from pecal_service._recording.analysis import analyse
from pecal_service._recording.annotation import (
    add_note,
    set_expected_points,
    set_model,
    set_scan_aside,
)
from pecal_service._recording.ingest import store
from pecal_service._recording.revision import (
    all_scans,
    put_dark_run,
    recompute,
    set_measurement_aside,
)
