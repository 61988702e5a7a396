"""Opening an export, as a ZIP file or unpacked, and making sure that it is whole."""

import codecs
import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Table

from pecal import FileFormatError
from pecal._models import validated
from pecal_service._archive.layout import (
    FORMAT_VERSION,
    MANIFEST,
    FileSummary,
    Lines,
    Manifest,
    exported_tables,
    file_name,
)
from pecal_service._storage import revisions

# Well above the largest request, so only a damaged file reaches it.
_LONGEST_LINE = 256 << 20
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_WITHOUT_CHECKSUM = ("1.1.0", "0002", None)

Folder = Path | zipfile.Path


class Export:
    def __init__(self, path: Path, root: Folder) -> None:
        self._path = path
        # Unpacking, or packing again, may have added a folder.
        folders = [root, *(inner for inner in root.iterdir() if inner.is_dir())]
        found = [folder for folder in folders if (folder / MANIFEST).is_file()]
        if not found or (found[0] is not root and len(found) > 1):
            raise FileFormatError(f"{path} is no export of pecal: it has no {MANIFEST}")
        self._folder = found[0]
        self.manifest = self._read_manifest()
        self.tables = exported_tables(self.manifest.schema_revision)

    def damaged(self, name: str, cause: object) -> FileFormatError:
        return FileFormatError(
            f"{self._path} is damaged or was changed, so nothing was imported. {name}: {cause}"
        )

    def _lines(self, name: str) -> Iterator[bytes]:
        """Without what a copy by way of Windows adds."""
        if not (self._folder / name).is_file():
            raise self.damaged(name, "it is missing")
        try:
            with (self._folder / name).open("rb") as file:
                while line := file.readline(_LONGEST_LINE):
                    if line := line.removeprefix(codecs.BOM_UTF8).strip():
                        yield line
        except _ZIP_ERRORS as error:
            raise self.damaged(name, error) from None

    def _read_manifest(self) -> Manifest:
        text = b"".join(self._lines(MANIFEST))
        try:
            fields = from_json(text)
            version = fields.get("format_version") if isinstance(fields, dict) else None
            is_newer = isinstance(version, int) and version > FORMAT_VERSION
            manifest: Manifest | None = None if is_newer else validated(Manifest, fields)
        except ValueError as error:
            raise self.damaged(MANIFEST, f"not the UTF-8 JSON of an export ({error})") from None
        if manifest is None or manifest.schema_revision not in revisions():
            raise FileFormatError(
                f"{self._path} has the format of pecal {fields.get('pecal_version')}; "
                "import it with that release"
            )
        unsummed = (manifest.pecal_version, manifest.schema_revision, manifest.sha256)
        if unsummed != _WITHOUT_CHECKSUM and manifest.sha256 != manifest.checksum():
            raise self.damaged(MANIFEST, "it is not as it was written")
        return manifest

    def _check_manifest_against_files(self) -> None:
        """All that can be noticed where the manifest has no checksum."""
        if unknown := self.manifest.files.keys() - map(file_name, self.tables.values()):
            raise self.damaged(
                MANIFEST, f"it lists {min(unknown)!r}, which is no file of an export"
            )
        if (serial := self.manifest.pmt) is not None:
            tubes = [row["serial"] for row in islice(self.rows(self.tables["pmts"]), 2)]
            if tubes != [serial] or self.manifest.files["led_days.jsonl"].rows:
                raise self.damaged(
                    MANIFEST, f"the files are not those of the tube {serial!r} alone"
                )

    def check(self) -> None:
        for name in map(file_name, self.tables.values()):
            checksum, rows = hashlib.sha256(), 0
            for line in self._lines(name):
                checksum.update(line + b"\n")
                rows += 1
            listed = self.manifest.files.get(name)
            if listed is None:
                raise self.damaged(name, f"{MANIFEST} does not list it")
            if listed.rows != rows:
                raise self.damaged(name, f"it has {rows} rows, and had {listed.rows}")
            if listed != FileSummary(rows=rows, sha256=checksum.hexdigest()):
                raise self.damaged(name, f"its SHA-256 is not the one in {MANIFEST}")
        self._check_manifest_against_files()

    def rows(self, table: Table) -> Iterator[dict[str, Any]]:
        lines = Lines(table)
        for number, line in enumerate(self._lines(file_name(table)), 1):
            try:
                yield lines.read(line)
            except ValueError as error:
                raise self.damaged(f"{file_name(table)}, row {number}", error) from None


@contextmanager
def open_export(path: Path) -> Iterator[Export]:
    """Raises FileFormatError unless every file is as it was written."""
    with ExitStack() as opened:
        root: Folder = path
        if not path.is_dir():
            file = opened.enter_context(path.open("rb"))
            try:
                root = zipfile.Path(opened.enter_context(zipfile.ZipFile(file)))
            except _ZIP_ERRORS:
                raise FileFormatError(
                    f"{path} is cut short, or is not the ZIP file that `pecal export` writes"
                ) from None
        export = Export(path, root)
        export.check()
        yield export
