"""A vendor's list of tubes: its headings, and the numbers in its columns."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from pecal._models import PecalError
from pecal.files._source import Source
from pecal.files._text._sheet import Sheet, cell_values, open_sheet

_SERIAL = {"serial": ("serial number", "serial no", "serial nr", "s/n", "Seriennummer")}
_OPTIONAL = {"batch": ("lot", "delivery"), "model": ()}


def open_vendor_sheet(source: Source, name: str | None = None) -> AbstractContextManager[Sheet]:
    return open_sheet(source, _SERIAL, _OPTIONAL, name=name)


def is_vendor_sheet(source: Source) -> bool:
    """Whether its rows are tubes. A spectrum may name its tube too, but only one."""
    try:
        with open_vendor_sheet(source) as sheet:
            rows = iter(sheet)
            first = next(rows).text("serial")
            second = next(rows, None)
            # Not a line such as "serial,EA1" above a histogram.
            is_named = "batch" in sheet.places or any(
                not any(map(str.isdigit, heading)) or " " in heading
                for heading in sheet.other_places
            )
            if not is_named or (cell_values(first) and not first.isdecimal()):
                return False
    except PecalError:
        return False
    return bool(first) and (second is None or second.text("serial") not in ("", first))


def column_numbers(cells: Sequence[str]) -> list[float | None]:
    """None for text. A cell such as 1.500 follows the column's others, or else the point."""
    fitting = [cell_values(cell) for cell in cells]
    marks = {next(iter(values)) for values in fitting if len(values) == 1}
    return [
        values.get("comma" if marks == {"comma"} else "point", next(iter(values.values()), None))
        for values in fitting
    ]
