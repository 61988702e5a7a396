"""The schema, as queries see it. The migrations create it; a test holds the two together."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    text,
)


class UtcTime(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# SQLite's INTEGER has 64 bits, and only under that name is a primary key the row id.
Id = BigInteger().with_variant(Integer, "sqlite")
# Byte order on both databases, so that a serial prefix is a range of the index.
Serial = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()


def _id() -> Column[int]:
    return Column("id", Id, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _link(name: str, table: str, *, nullable: bool = False) -> Column[int]:
    return Column(name, Id, ForeignKey(f"{table}.id"), nullable=nullable)


def _key() -> Column[int]:
    """The key behind a write; null while the service is open."""
    return _link("key_id", "api_keys", nullable=True)


def _purpose() -> Column[str]:
    return Column("purpose", Text, nullable=False, server_default="test")


def _conditions() -> list[Column[Any]]:
    numbers = ("setting", "photons", "photons_sigma", "zenith_deg", "azimuth_deg", "window_ns")
    return [
        _required("taken_at", UtcTime),
        Column("station", Text),
        Column("channel", Integer),
        *(Column(name, Double) for name in (*numbers, "dark_rate_hz", "high_voltage_v")),
        _purpose(),
    ]


def _by_figure(name: str) -> Index:
    """Tubes without the figure stay out, so that a running scan does not pay for the index."""
    known = text(f"{name} IS NOT NULL")
    return Index(f"pmts_by_{name}", name, "serial", sqlite_where=known, postgresql_where=known)


# One row. Every writer locks it, and takes its ids and revisions from the counter.
campaign = Table(
    "campaign",
    metadata,
    _id(),
    _required("counter", BigInteger),
    Column("config", Text),
)

api_keys = Table(
    "api_keys",
    metadata,
    _id(),
    _required("name", Text),
    _required("role", Text),
    _required("secret_hash", Text),
    _required("created_at", UtcTime),
    Column("revoked_at", UtcTime),
    Index("api_keys_by_name", "name", unique=True),
    Index("api_keys_by_secret", "secret_hash", unique=True),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    Column("token_hash", Text, primary_key=True),
    _link("key_id", "api_keys"),
    _required("expires_at", UtcTime),
)

TUBE_FIGURES = ("pde", "non_uniformity", "dark_rate_hz", "gain", "peak_to_valley", "high_voltage_v")

# From `revision` on, the columns follow the scan that counts.
pmts = Table(
    "pmts",
    metadata,
    _id(),
    _required("serial", Serial),
    # Equal for serials that look alike. Not unique: schema 0001 let such twins in.
    Column("serial_key", Serial, nullable=False, server_default=""),
    Column("assigned_model", Text),
    _required("revision", BigInteger),
    Column("model", Text),
    _required("status", Text),
    _required("marginal", Boolean),
    _required("set_aside", Boolean),
    Column("scan", Text),
    Column("station", Text),
    _required("measured_at", UtcTime),
    _required("measured_day", Integer),
    _required("points", Integer),
    _required("expected_points", Integer),
    Column("started_at", UtcTime),
    *(Column(name, Double) for name in (*TUBE_FIGURES, "pde_sigma")),
    # The keys of the limits, separated by spaces.
    Column("failed_limits", Text),
    # What operators should know of the tube's record: a JSON object of messages by code.
    Column("slips", Text),
    *map(_by_figure, (*TUBE_FIGURES, "failed_limits")),
    Index("pmts_by_serial", "serial", unique=True),
    Index("pmts_by_key", "serial_key"),
    Index("pmts_by_revision", "revision"),
    Index("pmts_by_status", "status", "serial"),
    Index("pmts_by_model", "model", "serial"),
    Index("pmts_by_station", "station", "serial"),
    Index("pmts_by_time", "measured_at"),
)

scans = Table(
    "scans",
    metadata,
    _id(),
    _link("pmt_id", "pmts"),
    _required("name", Text),
    Column("station", Text),
    _required("several_stations", Boolean),
    _required("started_at", UtcTime),
    _required("ended_at", UtcTime),
    _required("points", Integer),
    Column("expected_points", Integer),
    Column("set_aside_reason", Text),
    # No foreign key: with the one from dark_runs it would make a cycle.
    Column("dark_run_id", Id),
    # Null while there are fewer points than expected.
    Column("assessment", LargeBinary),
    # A check, for as long as it holds nothing but checks.
    _purpose(),
    Column("high_voltage_v", Double),
    # When its last measurement arrived.
    Column("received_at", UtcTime),
    # As in `pmts`.
    Column("slips", Text),
    # Null for a scan of counts. See JointState.
    Column("joint_state", Text),
    # Set on the empty scan that a move leaves behind, whose withdrawn points tell pollers so.
    Column("moved_to", Text),
    Index("scans_by_name", "pmt_id", "name", unique=True),
    Index("scans_by_time", "ended_at", "started_at", "id"),
)

dark_runs = Table(
    "dark_runs",
    metadata,
    _id(),
    _link("scan_id", "scans"),
    _required("received_at", UtcTime),
    _key(),
    _required("spectrum", LargeBinary),
)

# The lab's record. Only `set_aside_reason` ever changes.
measurements = Table(
    "measurements",
    metadata,
    _id(),
    _required("uid", Text),
    _link("scan_id", "scans"),
    _required("point", Integer),
    # The uid of the first of the measurements that were accumulated together.
    _required("pool", Text),
    _required("received_at", UtcTime),
    _key(),
    Column("set_aside_reason", Text),
    *_conditions(),
    _required("body", LargeBinary),
    # What the sender was told: a JSON object of messages by code.
    Column("warnings", Text),
    Index("measurements_by_uid", "uid", unique=True),
    Index("measurements_by_point", "scan_id", "point", "id"),
)

# Only ever added to: a measurement's newest result is its present one.
results = Table(
    "results",
    metadata,
    _id(),
    _link("measurement_id", "measurements"),
    _link("dark_run_id", "dark_runs", nullable=True),
    _required("derived_at", UtcTime),
    _required("document", LargeBinary),
    Index("results_by_measurement", "measurement_id", "id"),
)

led_calibrations = Table(
    "led_calibrations",
    metadata,
    _id(),
    _required("station", Text),
    _required("channel", Integer),
    _required("setting", Double),
    _required("photons", Double),
    _required("photons_sigma", Double),
    _required("valid_from", UtcTime),
    _required("received_at", UtcTime),
    _key(),
    # False until all the earlier points that it covers have taken it.
    _required("applied", Boolean),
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
    _required("document", Text),
)

stations = Table(
    "stations",
    metadata,
    Column("name", Text, primary_key=True),
    # New with each change of its calibrations, so that a worker knows when to read them again.
    Column("calibrations_token", Text),
    # Null until its history has been read.
    Column("health", LargeBinary),
)

# What each finished scan says of its station's LEDs, and the doubts that hold back its verdict.
scan_readings = Table(
    "scan_readings",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    _required("station", Text),
    _required("taken_at", UtcTime),
    _link("pmt_id", "pmts"),
    _required("document", Text),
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
    _required("revision", BigInteger),
    # All of the point's measurements are set aside. The row stays, to tell pollers so.
    _required("withdrawn", Boolean),
    _required("measurement", Text),
    _link("result_id", "results"),
    *_conditions(),
    _link("calibration_id", "led_calibrations", nullable=True),
    # The relative error of the photons that all LEDs share through a reference tube.
    Column("reference_error", Double),
    # What the station stated, where a reference scan has corrected it.
    Column("sent_photons", Double),
    Column("sent_photons_sigma", Double),
    # Set where the calibration was chosen by the time of arrival, this much after `taken_at`.
    Column("clock_lag_s", Double),
    # Equal for points that share a dark run, and so its error.
    Column("dark_digest", Text),
    _required("method", Text),
    _required("quality", Text),
    _required("flags", Text),
    _required("triggers", BigInteger),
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
    _required("analysis_version", Integer),
    Index("points_by_revision", "revision"),
    Index(
        "points_not_good", "scan_id", "quality", sqlite_where=NOT_GOOD, postgresql_where=NOT_GOOD
    ),
    sqlite_with_rowid=False,
)

# Each point as analysed with its whole scan. The rows go as soon as the scan changes.
joint_points = Table(
    "joint_points",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True),
    Column("point", Integer, primary_key=True, autoincrement=False),
    _required("document", LargeBinary),
    sqlite_with_rowid=False,
)

# Complete scans that wait for their joint analysis.
joint_jobs = Table(
    "joint_jobs",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    # New with each change of the scan, so that an analysis of older data is dropped.
    _required("revision", BigInteger),
    # No worker starts before this. The one at work keeps moving it ahead.
    _required("due_at", UtcTime),
    _required("attempts", Integer),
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
    _required("points", BigInteger),
    _required("mu_sum", Double),
    _required("mu_squares", Double),
    _required("settings", BigInteger),
    _required("setting_sum", Double),
    sqlite_with_rowid=False,
)

# A tube's log: notes, changes by operators, and verdicts with their limits.
events = Table(
    "events",
    metadata,
    _id(),
    _link("pmt_id", "pmts"),
    _required("at", UtcTime),
    _key(),
    _required("kind", Text),
    Column("scan", Text),
    Column("measurement", Text),
    _required("text", Text),
    Index("events_by_pmt", "pmt_id", "id"),
)
