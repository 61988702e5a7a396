"""Results as CSV that pandas and spreadsheets both open."""

import codecs
import csv
import io
from collections.abc import Iterator
from itertools import chain
from operator import itemgetter

from fastapi.responses import StreamingResponse

from pecal_service._queries import ResultRow
from pecal_service._storage import Values

_COLUMNS = tuple(ResultRow.model_fields)
_USERS_TEXT = ("measurement", "pmt", "scan", "station")
# A spreadsheet runs a cell that starts with one of these. The apostrophe is here so that
# removing one leading apostrophe always gives the text back.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'")
_cells = itemgetter(*_COLUMNS)


def _lines(rows: list[Values]) -> bytes:
    for row in rows:
        for name in _USERS_TEXT:
            if row[name] and row[name].startswith(_NEEDS_APOSTROPHE):
                row[name] = "'" + row[name]
        row["taken_at"] = row["taken_at"].isoformat(timespec="microseconds")
    text = io.StringIO()
    # Quoted, so that a spreadsheet that splits at semicolons keeps the text in one piece.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cells, rows))
    return text.getvalue().encode()


def csv_response(pieces: Iterator[list[Values]]) -> StreamingResponse:
    # Read before the status is sent, so that a bad cursor or a lost database gets its problem.
    first = _lines(next(pieces))
    # Without the byte-order mark Excel reads UTF-8 as a legacy code page.
    header = codecs.BOM_UTF8 + ",".join(_COLUMNS).encode() + b"\r\n"
    return StreamingResponse(
        chain([header + first], map(_lines, pieces)),
        media_type="text/csv",
        headers={"Content-Disposition": 'attachment; filename="pecal-results.csv"'},
    )
