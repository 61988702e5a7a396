"""Lists as CSV that pandas and spreadsheets both open."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter

from fastapi.responses import StreamingResponse

from pecal_service._storage import Values

_TIMES = ("taken_at", "measured_at", "last_point_at", "expected_end_at")
# A spreadsheet runs a cell that starts with one of these. The apostrophe is here so that
# removing one leading apostrophe always gives the text back.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_NEEDS_APOSTROPHE) else cell


def _lines(columns: Sequence[str], rows: list[Values]) -> bytes:
    for name in columns:
        # A column is of one type, so only those of text and times need a look at each cell.
        first = next((row[name] for row in rows if row[name] is not None), None)
        for row in rows if isinstance(first, str) else ():
            row[name] = _as_text(row[name])
        for row in rows if name in _TIMES else ():
            row[name] = row[name] and row[name].isoformat(timespec="microseconds")
    text = io.StringIO()
    # Quoted, so that a spreadsheet that splits at semicolons keeps the text in one piece.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(itemgetter(*columns), rows))
    return text.getvalue().encode()


def _heading(column: str) -> str:
    """That of a lab's own figure is users' text."""
    return column if column.isidentifier() else '"' + str(_as_text(column)).replace('"', '""') + '"'


def csv_response(
    name: str, columns: Sequence[str], pieces: Iterator[list[Values]]
) -> StreamingResponse:
    # Read before the status is sent, so that a bad cursor or a lost database gets its problem.
    first = _lines(columns, next(pieces))
    # Without the byte-order mark Excel reads UTF-8 as a legacy code page.
    header = codecs.BOM_UTF8 + ",".join(map(_heading, columns)).encode() + b"\r\n"
    return StreamingResponse(
        chain([header + first], (_lines(columns, rows) for rows in pieces)),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="pecal-{name}.csv"'},
    )
