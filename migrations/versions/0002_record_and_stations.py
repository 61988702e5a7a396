"""Purposes, slips, joint results and the list's figures. No result or verdict changes."""

import json
import unicodedata
import zlib
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_SERIAL = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_TIME = sa.DateTime(timezone=True)
_FROM_SUMMARY = ("dark_rate_hz", "gain", "peak_to_valley")
_TUBES_AT_ONCE = 500

# `serial_key` as it was at this schema: migrations import nothing that may change later.
_TO_LATIN = str.maketrans(
    "\u0410\u0391\u0412\u0392\u0421\u03f9\u0415\u0395\u041d\u0397\u04ba\u0406\u0399\u04c0\u0408"
    "\u041a\u039a\u041c\u039c\u039d\u041e\u039f\u0420\u03a1\u0405\u0422\u03a4\u0425\u03a7"
    "\u0423\u04ae\u03a5\u0396\u2010\u2011\u2012\u2013\u2014\u2015\u2212",
    "AABBCCEEHHHIIIJKKMMNOOPPSTTXXYYYZ-------",
)
_BLANKS = {0x34F, 0x115F, 0x1160, 0x2800, 0x3164, 0xFFA0, *range(0xFE00, 0xFE10)}


def _serial_key(serial: str) -> str:
    drawn = (c for c in serial if unicodedata.category(c) != "Cf" and ord(c) not in _BLANKS)
    name = "".join(drawn).strip()
    name = name if name.strip(".") else serial
    return unicodedata.normalize("NFKC", name).upper().translate(_TO_LATIN)


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _purpose() -> sa.Column[str]:
    return sa.Column("purpose", sa.Text(), nullable=False, server_default="test")


def _add_columns() -> None:
    for table in ("measurements", "points"):
        _add(table, *(sa.Column(name, sa.Double()) for name in ("dark_rate_hz", "high_voltage_v")))
        _add(table, _purpose())
    _add("measurements", sa.Column("warnings", sa.Text()))
    _add(
        "scans",
        _purpose(),
        sa.Column("high_voltage_v", sa.Double()),
        sa.Column("received_at", _TIME),
        *(sa.Column(name, sa.Text()) for name in ("slips", "joint_state", "moved_to")),
    )
    _add(
        "pmts",
        sa.Column("serial_key", _SERIAL, nullable=False, server_default=""),
        sa.Column("started_at", _TIME),
        *(sa.Column(name, sa.Double()) for name in (*_FROM_SUMMARY, "high_voltage_v")),
        *(sa.Column(name, sa.Text()) for name in ("failed_limits", "slips")),
    )


def _add_joint_tables() -> None:
    op.create_table(
        "joint_points",
        sa.Column("scan_id", _ID, sa.ForeignKey("scans.id"), primary_key=True),
        sa.Column("point", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "joint_jobs",
        sa.Column("scan_id", _ID, sa.ForeignKey("scans.id"), primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("due_at", _TIME, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
    )


def _add_station_tables() -> None:
    _add(
        "led_calibrations",
        sa.Column("scan_id", _ID),
        *(sa.Column(name, sa.Double()) for name in ("reference_error", "sent_photons")),
        sa.Column("withdrawn_at", _TIME),
    )
    op.create_index("led_calibrations_by_scan", "led_calibrations", ["scan_id"])
    of_points = ("reference_error", "sent_photons", "sent_photons_sigma", "clock_lag_s")
    _add("points", *(sa.Column(name, sa.Double()) for name in of_points))
    op.create_table(
        "reference_tubes",
        sa.Column("pmt_id", _ID, sa.ForeignKey("pmts.id"), primary_key=True, autoincrement=False),
        sa.Column("document", sa.Text(), nullable=False),
    )
    op.create_table(
        "stations",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("calibrations_token", sa.Text()),
        sa.Column("health", sa.LargeBinary()),
    )
    op.create_table(
        "scan_readings",
        sa.Column("scan_id", _ID, sa.ForeignKey("scans.id"), primary_key=True, autoincrement=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("taken_at", _TIME, nullable=False),
        sa.Column("pmt_id", _ID, sa.ForeignKey("pmts.id"), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.Column("doubts", sa.Text()),
    )
    op.create_index("scan_readings_by_time", "scan_readings", ["station", "taken_at", "scan_id"])
    op.create_index("scan_readings_by_pmt", "scan_readings", ["pmt_id"])


def _list_figures(stored: bytes | None) -> dict[str, Any]:
    if stored is None:
        return dict.fromkeys((*_FROM_SUMMARY, "failed_limits"))
    assessment = json.loads(stored if stored.startswith(b"{") else zlib.decompress(stored))
    summary, verdict = assessment["summary"], assessment["verdict"]
    failed = " ".join(check["name"] for check in verdict["checks"] if check["outcome"] == "failed")
    figures = {name: summary[name] and summary[name]["value"] for name in _FROM_SUMMARY}
    return figures | {"failed_limits": failed or None}


def _fill_tubes() -> None:
    counting = "scans.pmt_id = pmts.id AND scans.name = pmts.scan"
    op.execute(f"UPDATE pmts SET started_at = (SELECT started_at FROM scans WHERE {counting})")
    read = sa.text(
        f"SELECT pmts.id, serial, assessment FROM pmts LEFT JOIN scans ON {counting} "
        f"WHERE pmts.id > :after ORDER BY pmts.id LIMIT {_TUBES_AT_ONCE}"
    )
    filled = ("serial_key", *_FROM_SUMMARY, "failed_limits")
    write = sa.text(f"UPDATE pmts SET {', '.join(f'{c} = :{c}' for c in filled)} WHERE id = :id")
    connection, after = op.get_bind(), -1
    while tubes := connection.execute(read, {"after": after}).all():
        rows = [
            {"id": tube, "serial_key": _serial_key(serial)} | _list_figures(assessment)
            for tube, serial, assessment in tubes
        ]
        connection.execute(write, rows)
        after = tubes[-1].id


def _fill_scans() -> None:
    op.execute(
        "UPDATE scans SET received_at = (SELECT received_at FROM measurements WHERE id = "
        "(SELECT max(id + 0) FROM measurements WHERE scan_id = scans.id))"
    )
    # Only a charge spectrum has a systematic error, a gain or a valley.
    op.execute(
        "UPDATE scans SET joint_state = 'absent' WHERE EXISTS (SELECT 1 FROM points WHERE "
        "scan_id = scans.id AND (sigma_syst > 0 OR coalesce(gain, peak_to_valley) IS NOT NULL))"
    )


def upgrade() -> None:
    _add_columns()
    _add_joint_tables()
    _add_station_tables()
    _fill_tubes()
    _fill_scans()
    op.create_index("pmts_by_key", "pmts", ["serial_key"])
    for name in ("pde", "non_uniformity", *_FROM_SUMMARY, "high_voltage_v", "failed_limits"):
        known = sa.text(f"{name} IS NOT NULL")
        op.create_index(
            f"pmts_by_{name}", "pmts", [name, "serial"], sqlite_where=known, postgresql_where=known
        )
