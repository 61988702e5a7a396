"""Deliveries, a lab's own figures, voltage series and aborted scans. No result changes."""

import json
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TIME = sa.DateTime(timezone=True)
_OF_VOLTAGE = ("operating_voltage_v", "exponent", "breakdown_v")
_ROWS_AT_ONCE = 200
# A packed list of bin edges, which is not needed here.
_STEPS = re.compile(rb"\0[^\0]*\0")


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _key(name: str, table: str) -> sa.Column[int]:
    return sa.Column(name, _ID, sa.ForeignKey(f"{table}.id"), primary_key=True, autoincrement=False)


def _sent(owner: str, table: str) -> list[sa.Column[Any]]:
    return [
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column(owner, _ID, sa.ForeignKey(f"{table}.id"), nullable=False),
        sa.Column("uid", sa.Text()),
        _required("taken_at", _TIME),
        _required("received_at", _TIME),
        sa.Column("key_id", _ID, sa.ForeignKey("api_keys.id")),
    ]


def _add_tables() -> None:
    op.create_table(
        "tube_details",
        _key("pmt_id", "pmts"),
        *(sa.Column(name, sa.Text()) for name in ("attributes", "figures")),
    )
    op.create_table(
        "lab_figures",
        *_sent("pmt_id", "pmts"),
        _required("name", sa.Text()),
        _required("value", sa.Double()),
        sa.Column("sigma", sa.Double()),
        *(sa.Column(name, sa.Text()) for name in ("unit", "set_aside_reason")),
    )
    op.create_index("lab_figures_by_pmt", "lab_figures", ["pmt_id", "id"])
    op.create_table(
        "scan_aborts",
        *_sent("scan_id", "scans"),
        *(_required(name, sa.Text()) for name in ("cause", "message")),
        sa.Column("station", sa.Text()),
        sa.Column("channel", sa.Integer()),
    )
    op.create_index("scan_aborts_by_scan", "scan_aborts", ["scan_id", "id"])
    op.create_table(
        "voltage_series",
        _key("scan_id", "scans"),
        _required("taken_at", _TIME),
        _required("document", sa.LargeBinary()),
    )


def _add_columns() -> None:
    op.add_column("pmts", sa.Column("batch", sa.Text()))
    for name in (*_OF_VOLTAGE, "operating_voltage_sigma_v"):
        op.add_column("pmts", sa.Column(name, sa.Double()))
    for name in (*_OF_VOLTAGE, "batch"):
        known = sa.text(f"{name} IS NOT NULL")
        op.create_index(
            f"pmts_by_{name}", "pmts", [name, "serial"], sqlite_where=known, postgresql_where=known
        )
    op.add_column("points", sa.Column("resolution", sa.Double()))
    op.add_column("points", sa.Column("metadata", sa.Text()))


def _mend_tubes() -> None:
    """Those that a server of schema 0001 stored after another command had migrated under it."""
    earlier = op.get_context().script.get_revision(down_revision).module  # type: ignore[union-attr]
    connection = op.get_bind()
    # A twin serial whose scans were all moved away has no key on purpose.
    has_scans = "EXISTS (SELECT 1 FROM scans WHERE scans.pmt_id = pmts.id AND moved_to IS NULL)"
    unkeyed = sa.text(
        "SELECT pmts.id, serial, counting.assessment FROM pmts LEFT JOIN scans AS counting "
        "ON counting.pmt_id = pmts.id AND counting.name = pmts.scan "
        f"WHERE serial_key = '' AND {has_scans}"
    )
    for tube, serial, assessment in connection.execute(unkeyed).all():
        row = {"serial_key": earlier._serial_key(serial)} | earlier._list_figures(assessment)
        mend = (
            f"UPDATE pmts SET {', '.join(f'{name} = :{name}' for name in row)}, started_at = "
            "(SELECT started_at FROM scans WHERE pmt_id = pmts.id AND name = pmts.scan) "
            "WHERE id = :id"
        )
        connection.execute(sa.text(mend), row | {"id": tube})


def _field(stored: bytes, name: str) -> Any:
    text = stored if stored.startswith(b"{") else zlib.decompress(stored)
    if f'"{name}":{{'.encode() not in text:
        return None
    return json.loads(_STEPS.sub(b"null", text)).get(name)


def _stored_points() -> Iterator[Sequence[Any]]:
    read = sa.text(
        "SELECT points.scan_id, points.point, document, body FROM points "
        "JOIN results ON results.id = result_id "
        "JOIN measurements ON measurements.id = measurement_id "
        "WHERE (points.scan_id, points.point) > (:scan, :point) "
        f"ORDER BY points.scan_id, points.point LIMIT {_ROWS_AT_ONCE}"
    )
    after = {"scan": -1, "point": -1}
    while rows := op.get_bind().execute(read, after).all():
        yield rows
        after = {"scan": rows[-1][0], "point": rows[-1][1]}


def _fill_points() -> None:
    write = sa.text(
        "UPDATE points SET resolution = :resolution, metadata = :metadata "
        "WHERE scan_id = :scan AND point = :point"
    )
    for rows in _stored_points():
        filled = []
        for scan, point, result, body in rows:
            resolution = (_field(result, "response") or {}).get("resolution")
            metadata = _field(body, "metadata")
            if metadata or resolution is not None:
                text = json.dumps(metadata, ensure_ascii=False) if metadata else None
                place = {"scan": scan, "point": point}
                filled.append(place | {"resolution": resolution, "metadata": text})
        if filled:
            op.get_bind().execute(write, filled)


def upgrade() -> None:
    _add_tables()
    _add_columns()
    _mend_tubes()
    _fill_points()
