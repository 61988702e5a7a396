"""What the service uses beyond the public names."""

from pecal.simulate._campaign import (
    CAMPAIGN,
    CONFIG,
    PlannedScan,
    live_scans,
    send_scan,
    vendor_sheet,
)
