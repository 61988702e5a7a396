"""What an export holds, and how a table's row becomes a line of JSON and back."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, create_model
from pydantic_core import from_json, to_json
from sqlalchemy import Column, LargeBinary, Table

from pecal._models import validated
from pecal_service._storage import documents, tables_at
from pecal_service._storage.tables import UtcTime

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
# They belong to the server, and not to the campaign.
_LEFT_OUT = ("sign_ins", "alert_receivers")


def exported_tables(revision: str) -> dict[str, Table]:
    tables = tables_at(revision).sorted_tables
    return {table.name: table for table in tables if table.name not in _LEFT_OUT}


class FileSummary(BaseModel):
    rows: int
    sha256: str


class Manifest(BaseModel, extra="forbid"):
    format: Literal["pecal export"]
    format_version: int
    schema_revision: str
    pecal_version: str
    exported_at: datetime
    pmt: str | None
    files: dict[str, FileSummary]
    # Absent from the exports of release 1.1.0.
    sha256: str | None = None

    def checksum(self) -> str:
        fields = self.model_dump(mode="json", exclude={"sha256"})
        return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files.values())


def file_name(table: Table) -> str:
    return f"{table.name}.jsonl"


def _python_type(column: Column[Any]) -> Any:
    kind: Any = AwareDatetime if isinstance(column.type, UtcTime) else column.type.python_type
    return kind | None if column.nullable else kind


class Lines:
    """A table's document, if it has one, ends the line and keeps its text to the byte.

    A measurement that is sent again is recognised by that text.
    """

    def __init__(self, table: Table) -> None:
        packed = [column for column in table.c if isinstance(column.type, LargeBinary)]
        assert len(packed) <= 1
        plain = [
            column
            for column in table.c
            if not isinstance(column.type, LargeBinary) and column.name != "secret_hash"
        ]
        self.columns = plain + packed
        self._document = packed[0].name if packed else None
        self._mark = f',"{self._document}":'.encode()
        fields: dict[str, Any] = {column.name: _python_type(column) for column in plain}
        self._model = create_model(table.name, **fields)

    def write(self, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
        """The rows end with `columns`, and may start with further ones."""
        # SQLAlchemy's kind of string takes several times as long to write.
        plain = [str(name) for name in names if name != self._document]
        for row in rows:
            line = to_json(dict(zip(plain, row, strict=False)))
            if self._document:
                text = b"null" if row[-1] is None else documents.unpack(row[-1])
                line = b"%b%b%b}" % (line[:-1], self._mark, text)
            yield line

    def read(self, line: bytes) -> dict[str, Any]:
        """Raises ValueError if the line is no row of this table."""
        packed = {}
        if self._document:
            head, _, tail = line.partition(self._mark)
            line, text = head + b"}", tail[:-1]
            is_null = from_json(text) is None
            packed[self._document] = None if is_null else documents.pack(text.decode())
        row: BaseModel = validated(self._model, from_json(line))
        return vars(row) | packed
