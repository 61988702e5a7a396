"""Writes: measurements, dark runs, corrections and recomputing."""

from pecal_service._recording.analysis import analyse
from pecal_service._recording.arrivals.aborts import record_abort
from pecal_service._recording.arrivals.ingest import store
from pecal_service._recording.joint_queue import is_awaiting_joint, joint_worker
from pecal_service._recording.recomputing import (
    all_scans,
    finish_recomputing,
    recompute,
    recompute_all,
)
from pecal_service._recording.revision import put_dark_run, set_measurement_aside
from pecal_service._recording.stalled_scans import stall_watcher
from pecal_service._recording.tubes.corrections import (
    add_note,
    set_expected_points,
    set_model,
    set_scan_aside,
)
from pecal_service._recording.tubes.lab_figures import put_figure, withdraw_figure
from pecal_service._recording.tubes.moving import move_scan
from pecal_service._recording.tubes.registering import Defaults, Registration, register_sheet
