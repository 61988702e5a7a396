"""Its old name, until `joint_analysis` has moved."""

from pecal_service._recording.scan_warnings import update_warnings

update_slips = update_warnings
