"""The stations' light, and each point's figures in it."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    text,
)

from pecal_service._storage.tables._columns import (
    Id,
    UtcTime,
    condition_columns,
    id_column,
    key_column,
    link,
    metadata,
    required,
)

led_calibrations = Table(
    "led_calibrations",
    metadata,
    id_column(),
    required("station", Text),
    required("channel", Integer),
    required("setting", Double),
    required("photons", Double),
    required("photons_sigma", Double),
    required("valid_from", UtcTime),
    required("received_at", UtcTime),
    key_column(),
    # False where a server of schema 0002 stopped before all earlier points had taken it.
    required("applied", Boolean),
    # The rest is set where a reference tube's scan gave it. SQLite cannot add a foreign key.
    Column("scan_id", Id),
    Column("reference_error", Double),
    Column("sent_photons", Double),
    Column("withdrawn_at", UtcTime),
    Index("led_calibrations_by_scan", "scan_id"),
    Index("led_calibrations_by_light", "station", "channel", "setting", "valid_from"),
)

reference_tubes = Table(
    "reference_tubes",
    metadata,
    Column("pmt_id", Id, ForeignKey("pmts.id"), primary_key=True, autoincrement=False),
    # The known PDE, as JSON.
    required("document", Text),
)

stations = Table(
    "stations",
    metadata,
    Column("name", Text, primary_key=True),
    # New with each change of its calibrations, so that a worker knows when to read them again.
    Column("calibrations_token", Text),
    # Null until its history has been read.
    Column("health", LargeBinary),
    # The first block of its scans that waits for a review.
    Column("review_from", Integer),
)

# When LEDs were touched or replaced, so that their light may have jumped.
led_changes = Table(
    "led_changes",
    metadata,
    id_column(),
    required("station", Text),
    # Null for all of them.
    Column("channel", Integer),
    required("at", UtcTime),
    Column("note", Text),
    required("received_at", UtcTime),
    key_column(),
    Column("withdrawn_at", UtcTime),
)

# Scans that wait to be judged again in their light.
light_jobs = Table(
    "light_jobs",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    # It is a reference tube's, or was, and so comes before the others.
    required("calibrates", Boolean),
    required("cause", Text),
    Index("light_jobs_by_urgency", "calibrates", "scan_id"),
)

# What each finished scan says of its station's LEDs, and the doubts that hold back its verdict.
scan_readings = Table(
    "scan_readings",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    required("station", Text),
    required("taken_at", UtcTime),
    link("pmt_id", "pmts"),
    required("document", Text),
    Column("doubts", Text),
    Index("scan_readings_by_time", "station", "taken_at", "scan_id"),
    Index("scan_readings_by_pmt", "pmt_id"),
)

# A query must say this to the letter to use the partial index.
NOT_GOOD = text("quality <> 'good'")

# Each point's present figures: all that lists, exports and summaries read.
points = Table(
    "points",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True),
    Column("point", Integer, primary_key=True, autoincrement=False),
    required("revision", BigInteger),
    # All of the point's measurements are set aside. The row stays, to tell pollers so.
    required("withdrawn", Boolean),
    required("measurement", Text),
    link("result_id", "results"),
    *condition_columns(),
    link("calibration_id", "led_calibrations", nullable=True),
    # The relative error of the photons that all LEDs share through a reference tube.
    Column("reference_error", Double),
    # What the station stated, where a reference scan has corrected it.
    Column("sent_photons", Double),
    Column("sent_photons_sigma", Double),
    # Set where the calibration was chosen by the time of arrival, this much after `taken_at`.
    Column("clock_lag_s", Double),
    # Equal for points that share a dark run, and so its error.
    Column("dark_digest", Text),
    required("method", Text),
    required("quality", Text),
    required("flags", Text),
    required("triggers", BigInteger),
    *(
        Column(name, Double)
        for name in (
            "mu",
            "sigma",
            "sigma_dark",
            "sigma_syst",
            "interval_low",
            "interval_high",
            "noise_lambda",
            "noise_sigma",
            "gain",
            "peak_to_valley",
        )
    ),
    required("analysis_version", Integer),
    Column("resolution", Double),
    # As sent, in JSON.
    Column("metadata", Text),
    Index("points_by_revision", "revision"),
    Index(
        "points_not_good", "scan_id", "quality", sqlite_where=NOT_GOOD, postgresql_where=NOT_GOOD
    ),
    sqlite_with_rowid=False,
)

# Sums over the usable points of each LED, for the stability of the LEDs. Each point counts
# twice: in its day, and in its block, whose first day is a multiple of BLOCK_DAYS.
BLOCK_DAYS = 30
led_days = Table(
    "led_days",
    metadata,
    Column("span", Integer, primary_key=True, autoincrement=False),
    Column("day", Integer, primary_key=True, autoincrement=False),
    Column("station", Text, primary_key=True),
    Column("channel", Integer, primary_key=True, autoincrement=False),
    required("points", BigInteger),
    required("mu_sum", Double),
    required("mu_squares", Double),
    required("settings", BigInteger),
    required("setting_sum", Double),
    sqlite_with_rowid=False,
)
