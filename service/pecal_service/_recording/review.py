"""Its old name, until `recomputing` has moved."""

from pecal_service._recording.recounting import recount_scan

review_scan = recount_scan
