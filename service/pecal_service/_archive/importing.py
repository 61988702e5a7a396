"""Taking an export into an empty database."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Table, select

from pecal_service import _campaign
from pecal_service._archive.layout import MANIFEST
from pecal_service._archive.reading import Export
from pecal_service._storage import Database, Progress, Tally, fill, stream_rows
from pecal_service._storage.tables import led_days, points, scans


def _rows(export: Export, table: Table, now: datetime) -> Iterator[list[Any]]:
    names = table.c.keys()
    for row in export.rows(table) if table.name in export.tables else ():
        if table.name == "api_keys":
            # Only its name lives on, in the record. No secret has this hash.
            row |= {"secret_hash": f"imported {row['id']}", "revoked_at": row["revoked_at"] or now}
        yield [row[name] for name in names]


def _add_up_led_days(connection: Connection) -> None:
    counted = select(points).join(scans).where(scans.c.set_aside_reason.is_(None))
    rows = (row._asdict() for row in stream_rows(connection, counted))
    _campaign.count_led_days(connection, added=rows)


def import_campaign(export: Export, database: Database, progress: Progress) -> None:
    """One transaction, checked by reading it back. An earlier release's rows are migrated."""
    tally = Tally(export.manifest.rows, progress)
    with database.write() as transaction:
        now, connection, manifest = transaction.now, transaction.connection, export.manifest
        revision = manifest.schema_revision
        fill(database, transaction, revision, lambda table: tally.count(_rows(export, table, now)))
        if not manifest.files["led_days.jsonl"].rows:
            _add_up_led_days(connection)
            if manifest.pmt is None and connection.execute(select(led_days).limit(1)).first():
                raise export.damaged(MANIFEST, "the files are one tube's, and it names none")
