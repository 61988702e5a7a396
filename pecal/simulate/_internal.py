"""What other rooms use beyond the public names."""

from pecal.simulate._campaign import CAMPAIGN, CONFIG, PlannedScan, live_scans, send_scan
