"""The first schema. Released migrations never change; a later one alters what they made."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_SERIAL = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("secret_hash", sa.Text(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("revoked_at", _TIME),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("api_keys_by_name", "api_keys", ["name"], unique=True)
    op.create_index("api_keys_by_secret", "api_keys", ["secret_hash"], unique=True)
    op.create_table(
        "campaign",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("counter", sa.BigInteger(), nullable=False),
        sa.Column("config", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "led_days",
        sa.Column("span", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("channel", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("points", sa.BigInteger(), nullable=False),
        sa.Column("mu_sum", sa.Double(), nullable=False),
        sa.Column("mu_squares", sa.Double(), nullable=False),
        sa.Column("settings", sa.BigInteger(), nullable=False),
        sa.Column("setting_sum", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("span", "day", "station", "channel"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "pmts",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("serial", _SERIAL, nullable=False),
        sa.Column("assigned_model", sa.Text()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("model", sa.Text()),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("marginal", sa.Boolean(), nullable=False),
        sa.Column("set_aside", sa.Boolean(), nullable=False),
        sa.Column("scan", sa.Text()),
        sa.Column("station", sa.Text()),
        sa.Column("measured_at", _TIME, nullable=False),
        sa.Column("measured_day", sa.Integer(), nullable=False),
        sa.Column("points", sa.Integer(), nullable=False),
        sa.Column("expected_points", sa.Integer(), nullable=False),
        sa.Column("pde", sa.Double()),
        sa.Column("pde_sigma", sa.Double()),
        sa.Column("non_uniformity", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("pmts_by_model", "pmts", ["model", "serial"])
    op.create_index("pmts_by_revision", "pmts", ["revision"])
    op.create_index("pmts_by_serial", "pmts", ["serial"], unique=True)
    op.create_index("pmts_by_station", "pmts", ["station", "serial"])
    op.create_index("pmts_by_status", "pmts", ["status", "serial"])
    op.create_index("pmts_by_time", "pmts", ["measured_at"])
    op.create_table(
        "events",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("pmt_id", _ID, nullable=False),
        sa.Column("at", _TIME, nullable=False),
        sa.Column("key_id", _ID),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("scan", sa.Text()),
        sa.Column("measurement", sa.Text()),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"]),
        sa.ForeignKeyConstraint(["pmt_id"], ["pmts.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("events_by_pmt", "events", ["pmt_id", "id"])
    op.create_table(
        "led_calibrations",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("channel", sa.Integer(), nullable=False),
        sa.Column("setting", sa.Double(), nullable=False),
        sa.Column("photons", sa.Double(), nullable=False),
        sa.Column("photons_sigma", sa.Double(), nullable=False),
        sa.Column("valid_from", _TIME, nullable=False),
        sa.Column("received_at", _TIME, nullable=False),
        sa.Column("key_id", _ID),
        sa.Column("applied", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(
        "led_calibrations_by_light",
        "led_calibrations",
        ["station", "channel", "setting", "valid_from"],
    )
    op.create_table(
        "scans",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("pmt_id", _ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("station", sa.Text()),
        sa.Column("several_stations", sa.Boolean(), nullable=False),
        sa.Column("started_at", _TIME, nullable=False),
        sa.Column("ended_at", _TIME, nullable=False),
        sa.Column("points", sa.Integer(), nullable=False),
        sa.Column("expected_points", sa.Integer()),
        sa.Column("set_aside_reason", sa.Text()),
        sa.Column("dark_run_id", _ID),
        sa.Column("assessment", sa.LargeBinary()),
        sa.ForeignKeyConstraint(["pmt_id"], ["pmts.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("scans_by_name", "scans", ["pmt_id", "name"], unique=True)
    op.create_index("scans_by_time", "scans", ["ended_at", "started_at", "id"])
    op.create_table(
        "sign_ins",
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("key_id", _ID, nullable=False),
        sa.Column("expires_at", _TIME, nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"]),
        sa.PrimaryKeyConstraint("token_hash"),
    )
    op.create_table(
        "dark_runs",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("scan_id", _ID, nullable=False),
        sa.Column("received_at", _TIME, nullable=False),
        sa.Column("key_id", _ID),
        sa.Column("spectrum", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"]),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "measurements",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("scan_id", _ID, nullable=False),
        sa.Column("point", sa.Integer(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("received_at", _TIME, nullable=False),
        sa.Column("key_id", _ID),
        sa.Column("set_aside_reason", sa.Text()),
        sa.Column("taken_at", _TIME, nullable=False),
        sa.Column("station", sa.Text()),
        sa.Column("channel", sa.Integer()),
        sa.Column("setting", sa.Double()),
        sa.Column("photons", sa.Double()),
        sa.Column("photons_sigma", sa.Double()),
        sa.Column("zenith_deg", sa.Double()),
        sa.Column("azimuth_deg", sa.Double()),
        sa.Column("window_ns", sa.Double()),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"]),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("measurements_by_point", "measurements", ["scan_id", "point", "id"])
    op.create_index("measurements_by_uid", "measurements", ["uid"], unique=True)
    op.create_table(
        "results",
        sa.Column("id", _ID, autoincrement=False, nullable=False),
        sa.Column("measurement_id", _ID, nullable=False),
        sa.Column("dark_run_id", _ID),
        sa.Column("derived_at", _TIME, nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["dark_run_id"], ["dark_runs.id"]),
        sa.ForeignKeyConstraint(["measurement_id"], ["measurements.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("results_by_measurement", "results", ["measurement_id", "id"])
    op.create_table(
        "points",
        sa.Column("scan_id", _ID, nullable=False),
        sa.Column("point", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("measurement", sa.Text(), nullable=False),
        sa.Column("result_id", _ID, nullable=False),
        sa.Column("taken_at", _TIME, nullable=False),
        sa.Column("station", sa.Text()),
        sa.Column("channel", sa.Integer()),
        sa.Column("setting", sa.Double()),
        sa.Column("photons", sa.Double()),
        sa.Column("photons_sigma", sa.Double()),
        sa.Column("zenith_deg", sa.Double()),
        sa.Column("azimuth_deg", sa.Double()),
        sa.Column("window_ns", sa.Double()),
        sa.Column("calibration_id", _ID),
        sa.Column("dark_digest", sa.Text()),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("quality", sa.Text(), nullable=False),
        sa.Column("flags", sa.Text(), nullable=False),
        sa.Column("triggers", sa.BigInteger(), nullable=False),
        sa.Column("mu", sa.Double()),
        sa.Column("sigma", sa.Double()),
        sa.Column("sigma_dark", sa.Double()),
        sa.Column("sigma_syst", sa.Double()),
        sa.Column("interval_low", sa.Double()),
        sa.Column("interval_high", sa.Double()),
        sa.Column("noise_lambda", sa.Double()),
        sa.Column("noise_sigma", sa.Double()),
        sa.Column("gain", sa.Double()),
        sa.Column("peak_to_valley", sa.Double()),
        sa.Column("analysis_version", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["calibration_id"], ["led_calibrations.id"]),
        sa.ForeignKeyConstraint(["result_id"], ["results.id"]),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"]),
        sa.PrimaryKeyConstraint("scan_id", "point"),
        sqlite_with_rowid=False,
    )
    op.create_index("points_by_revision", "points", ["revision"])
    not_good = sa.text("quality <> 'good'")
    op.create_index(
        "points_not_good",
        "points",
        ["scan_id", "quality"],
        sqlite_where=not_good,
        postgresql_where=not_good,
    )
    op.execute("INSERT INTO campaign (id, counter) VALUES (1, 0)")
