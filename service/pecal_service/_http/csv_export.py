"""Lists as CSV that pandas and spreadsheets both open."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter

from fastapi.responses import StreamingResponse

from pecal._models import Reply
from pecal_service._storage import Values

_USERS_TEXT = ("measurement", "pmt", "scan", "station", "model")
_TIMES = ("taken_at", "measured_at", "last_point_at", "expected_end_at")
_LISTS = ("failed_limits", "slips")
# A spreadsheet runs a cell that starts with one of these. The apostrophe is here so that
# removing one leading apostrophe always gives the text back.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'")


def _lines(columns: Sequence[str], rows: list[Values]) -> bytes:
    texts, times, lists = (
        [name for name in kind if name in columns] for kind in (_USERS_TEXT, _TIMES, _LISTS)
    )
    for row in rows:
        for name in texts:
            if row[name] and row[name].startswith(_NEEDS_APOSTROPHE):
                row[name] = "'" + row[name]
        for name in times:
            row[name] = row[name] and row[name].isoformat(timespec="microseconds")
        for name in lists:
            row[name] = " ".join(row[name])
    text = io.StringIO()
    # Quoted, so that a spreadsheet that splits at semicolons keeps the text in one piece.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(itemgetter(*columns), rows))
    return text.getvalue().encode()


def csv_response(name: str, row: type[Reply], pieces: Iterator[list[Values]]) -> StreamingResponse:
    columns = tuple(row.model_fields)
    # Read before the status is sent, so that a bad cursor or a lost database gets its problem.
    first = _lines(columns, next(pieces))
    # Without the byte-order mark Excel reads UTF-8 as a legacy code page.
    header = codecs.BOM_UTF8 + ",".join(columns).encode() + b"\r\n"
    return StreamingResponse(
        chain([header + first], (_lines(columns, rows) for rows in pieces)),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="pecal-{name}.csv"'},
    )
