"""Writing one moment of a campaign, or of one tube, to a ZIP file."""

import hashlib
import zipfile
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

from sqlalchemy import Connection, FromClause, Row, Select, Table, false, func, select

from pecal._models import serial_key
from pecal_service._archive.layout import (
    FORMAT_VERSION,
    MANIFEST,
    FileSummary,
    Lines,
    Manifest,
    exported_tables,
    file_name,
)
from pecal_service._errors import NotFoundError
from pecal_service._storage import Database, Progress, Tally, allow_long_work, new_file, stream_rows

# From a row up to its tube, with the names that spare a reader the joins.
_OWNERS = (
    ("measurement_id", "measurements", {"point": "point", "measurement": "uid"}),
    ("scan_id", "scans", {"scan": "name"}),
    ("pmt_id", "pmts", {"pmt": "serial"}),
)


def _find_tube(connection: Connection, pmts: Table, serial: str) -> Row[Any, Any]:
    """As written, or else as the service takes it. Every schema has these columns."""
    tubes = select(pmts.c.id, pmts.c.serial)
    tube = connection.execute(tubes.where(pmts.c.serial == serial)).first()
    if tube is None and "serial_key" in pmts.c:
        alike = tubes.where(pmts.c.serial_key == serial_key(serial)).order_by(pmts.c.id)
        tube = connection.execute(alike).first()
    if tube is None:
        raise NotFoundError(f"--pmt: there is no tube {serial!r}")
    return tube


def _query(table: Table, tube: Row[Any, Any] | None) -> Select[Any]:
    source: FromClause = table
    pmts = table.metadata.tables["pmts"]
    last, is_tubes_own = table, table is pmts
    names: list[Any] = []
    for link, owner_name, labels in _OWNERS:
        if link in last.c:
            owner = table.metadata.tables[owner_name]
            if last is table:
                is_tubes_own = not table.c[link].nullable
            source, last = source.outerjoin(owner, last.c[link] == owner.c.id), owner
            names[:0] = [
                owner.c[column].label(name)
                for name, column in labels.items()
                if name not in table.c
            ]
    query = select(*names, *Lines(table).columns).select_from(source)
    if tube and is_tubes_own:
        query = query.where(pmts.c.id == tube.id)
    elif tube and table.name == "incidents":
        query = query.where(table.c.pmt == tube.serial)
    elif tube and table.name == "led_days":
        query = query.where(false())  # Sums over all tubes; an import adds up this one's.
    return query.order_by(*table.primary_key)


def _new_member(archive: zipfile.ZipFile, name: str, now: datetime) -> IO[bytes]:
    member = zipfile.ZipInfo(name, now.astimezone().timetuple()[:6])
    member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return archive.open(member, "w", force_zip64=True)


def _write_lines(file: IO[bytes], lines: Iterable[bytes]) -> FileSummary:
    checksum, rows = hashlib.sha256(), 0
    for line in lines:
        file.write(ended := line + b"\n")
        checksum.update(ended)
        rows += 1
    return FileSummary(rows=rows, sha256=checksum.hexdigest())


def export_campaign(
    database: Database, target: Path, serial: str | None, progress: Progress
) -> Manifest:
    """Writers go on meanwhile. `target` appears only when it is whole."""
    with (
        new_file(target) as partial,
        zipfile.ZipFile(partial, "w") as archive,
        database.read() as connection,
    ):
        allow_long_work(connection)
        now = datetime.now(UTC)
        tables = exported_tables(database.revision)
        tube = None if serial is None else _find_tube(connection, tables["pmts"], serial)
        queries = {table: _query(table, tube) for table in tables.values()}
        counts = (
            query.with_only_columns(func.count()).order_by(None) for query in queries.values()
        )
        tally = Tally(sum(connection.execute(count).scalar_one() for count in counts), progress)
        files = {}
        for table, query in queries.items():
            rows = tally.count(stream_rows(connection, query))
            lines = Lines(table).write(query.selected_columns.keys(), rows)
            with _new_member(archive, file_name(table), now) as file:
                files[file_name(table)] = _write_lines(file, lines)
        manifest = Manifest(
            format="pecal export",
            format_version=FORMAT_VERSION,
            schema_revision=database.revision,
            pecal_version=version("pecal"),
            exported_at=now,
            pmt=tube.serial if tube else None,
            files=files,
        )
        manifest.sha256 = manifest.checksum()
        with _new_member(archive, MANIFEST, now) as file:
            file.write(manifest.model_dump_json(indent=2).encode() + b"\n")
    return manifest
