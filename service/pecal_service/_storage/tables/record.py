"""Tubes, their scans, measurements and figures, and each tube's log."""

from typing import Any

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
    Serial,
    UtcTime,
    condition_columns,
    id_column,
    key_column,
    link,
    metadata,
    purpose_column,
    required,
)


def _by_figure(name: str) -> Index:
    """Tubes without the figure stay out, so that a running scan does not pay for the index."""
    known = text(f"{name} IS NOT NULL")
    return Index(f"pmts_by_{name}", name, "serial", sqlite_where=known, postgresql_where=known)


def _sent_columns(owner: str, table: str) -> list[Column[Any]]:
    """`uid` is the sender's id, and `taken_at` the time of arrival unless one was sent."""
    times = (required(name, UtcTime) for name in ("taken_at", "received_at"))
    return [id_column(), link(owner, table), Column("uid", Text), *times, key_column()]


SCAN_FIGURES = ("pde", "non_uniformity", "dark_rate_hz", "gain", "peak_to_valley")
TUBE_FIGURES = (*SCAN_FIGURES, "high_voltage_v", "operating_voltage_v", "exponent", "breakdown_v")

# From `revision` on, the columns follow the scan that counts and the tube's own figures.
pmts = Table(
    "pmts",
    metadata,
    id_column(),
    required("serial", Serial),
    # Equal for serials that look alike. Not unique: schema 0001 let such twins in.
    Column("serial_key", Serial, nullable=False, server_default=""),
    Column("assigned_model", Text),
    Column("batch", Text),
    required("revision", BigInteger),
    Column("model", Text),
    required("status", Text),
    required("marginal", Boolean),
    required("set_aside", Boolean),
    Column("scan", Text),
    Column("station", Text),
    # NEVER_MEASURED for a tube without scans.
    required("measured_at", UtcTime),
    required("measured_day", Integer),
    required("points", Integer),
    required("expected_points", Integer),
    Column("started_at", UtcTime),
    *(Column(name, Double) for name in (*TUBE_FIGURES, "pde_sigma", "operating_voltage_sigma_v")),
    # The keys of the limits, quoted as in a URL and separated by spaces.
    Column("failed_limits", Text),
    # What operators should know of the tube's record: a JSON object of messages by code.
    Column("slips", Text),
    *map(_by_figure, (*TUBE_FIGURES, "failed_limits", "batch")),
    Index("pmts_by_serial", "serial", unique=True),
    Index("pmts_by_key", "serial_key"),
    Index("pmts_by_revision", "revision"),
    Index("pmts_by_status", "status", "serial"),
    Index("pmts_by_model", "model", "serial"),
    Index("pmts_by_station", "station", "serial"),
    Index("pmts_by_time", "measured_at"),
)

# Kept out of `pmts`, whose rows every summary reads and every point rewrites.
tube_details = Table(
    "tube_details",
    metadata,
    Column("pmt_id", Id, ForeignKey("pmts.id"), primary_key=True, autoincrement=False),
    # The vendor's columns as a JSON object; null unless the tube is registered.
    Column("attributes", Text),
    # Its present figures and their checks: JudgedFigures as JSON.
    Column("figures", Text),
)

# Every value that was sent of a figure measured elsewhere. Only `set_aside_reason` ever changes.
lab_figures = Table(
    "lab_figures",
    metadata,
    *_sent_columns("pmt_id", "pmts"),
    required("name", Text),
    required("value", Double),
    Column("sigma", Double),
    Column("unit", Text),
    Column("set_aside_reason", Text),
    Index("lab_figures_by_pmt", "pmt_id", "id"),
)

scans = Table(
    "scans",
    metadata,
    id_column(),
    link("pmt_id", "pmts"),
    required("name", Text),
    Column("station", Text),
    required("several_stations", Boolean),
    required("started_at", UtcTime),
    required("ended_at", UtcTime),
    required("points", Integer),
    Column("expected_points", Integer),
    Column("set_aside_reason", Text),
    # No foreign key: with the one from dark_runs it would make a cycle.
    Column("dark_run_id", Id),
    # Null while there are fewer points than expected.
    Column("assessment", LargeBinary),
    # `test` as soon as it holds one.
    purpose_column(),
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

# Each time a station gave a scan up. The last stands while the scan has the warning ABORTED.
scan_aborts = Table(
    "scan_aborts",
    metadata,
    *_sent_columns("scan_id", "scans"),
    required("cause", Text),
    required("message", Text),
    Column("station", Text),
    Column("channel", Integer),
    Index("scan_aborts_by_scan", "scan_id", "id"),
)

# The gain curve from a scan's runs of purpose `voltage`: a Series.
voltage_series = Table(
    "voltage_series",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    required("taken_at", UtcTime),
    required("document", LargeBinary),
)

dark_runs = Table(
    "dark_runs",
    metadata,
    id_column(),
    link("scan_id", "scans"),
    required("received_at", UtcTime),
    key_column(),
    required("spectrum", LargeBinary),
)

# The lab's record. Only `set_aside_reason` ever changes.
measurements = Table(
    "measurements",
    metadata,
    id_column(),
    required("uid", Text),
    link("scan_id", "scans"),
    required("point", Integer),
    # The uid of the first of the measurements that were accumulated together.
    required("pool", Text),
    required("received_at", UtcTime),
    key_column(),
    Column("set_aside_reason", Text),
    *condition_columns(),
    required("body", LargeBinary),
    # What the sender was told: a JSON object of messages by code.
    Column("warnings", Text),
    Index("measurements_by_uid", "uid", unique=True),
    Index("measurements_by_point", "scan_id", "point", "id"),
)

# Only ever added to: a measurement's newest result is its present one.
results = Table(
    "results",
    metadata,
    id_column(),
    link("measurement_id", "measurements"),
    link("dark_run_id", "dark_runs", nullable=True),
    required("derived_at", UtcTime),
    required("document", LargeBinary),
    Index("results_by_measurement", "measurement_id", "id"),
)

# Each point as analysed with its whole scan. The rows go as soon as the scan changes.
joint_points = Table(
    "joint_points",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True),
    Column("point", Integer, primary_key=True, autoincrement=False),
    required("document", LargeBinary),
    sqlite_with_rowid=False,
)

# Complete scans that wait for their joint analysis.
joint_jobs = Table(
    "joint_jobs",
    metadata,
    Column("scan_id", Id, ForeignKey("scans.id"), primary_key=True, autoincrement=False),
    # New with each change of the scan, so that an analysis of older data is dropped.
    required("revision", BigInteger),
    # No worker starts before this. The one at work keeps moving it ahead.
    required("due_at", UtcTime),
    required("attempts", Integer),
)

# A tube's log: notes, changes by operators, and verdicts with their limits.
events = Table(
    "events",
    metadata,
    id_column(),
    link("pmt_id", "pmts"),
    required("at", UtcTime),
    key_column(),
    required("kind", Text),
    Column("scan", Text),
    Column("measurement", Text),
    required("text", Text),
    Index("events_by_pmt", "pmt_id", "id"),
)
