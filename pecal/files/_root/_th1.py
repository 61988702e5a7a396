"""The record of a ROOT TH1.

uproot's own decoder compiles Python from the class descriptions in the file, which a server must
not do with an upload. The few members needed here lie in the same order in every ROOT since 3.
"""

import struct

import numpy as np

from pecal._models import (
    MAX_BINS,
    MAX_MAGNITUDE,
    MAX_TRIGGERS,
    FileFormatError,
    Floats,
    Histogram,
    validated,
)
from pecal.files._reading import NOT_COUNTS, Content, note, quoted
from pecal.files._tables._bins import not_counts, unit_in

CONTENT_TYPES = {
    "TH1C": ">i1",
    "TH1S": ">i2",
    "TH1I": ">i4",
    "TH1L": ">i8",
    "TH1F": ">f4",
    "TH1D": ">f8",
}
_SATURATES_AT = {"TH1C": 2**7 - 1, "TH1S": 2**15 - 1, "TH1I": 2**31 - 1, "TH1F": 2**24}
_FLOAT32_ROUNDING, _FLOAT64_ROUNDING = 5e-7, 1e-10
_FEWEST_LEVELS = 3
_HAS_LENGTH = 0x4000_0000
_REFERENCED = 0x10


class _Record:
    """A cursor over nested objects, each of which starts with its length and version."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.at = 0

    def take(self, layout: str) -> tuple[float, ...]:
        values = struct.unpack_from(layout, self._data, self.at)
        self.at += struct.calcsize(layout)
        return values

    def integer(self, layout: str = ">I") -> int:
        return int(self.take(layout)[0])

    def enter(self) -> int:
        """Step into an object, and give the position of its end."""
        length = self.integer()
        if not length & _HAS_LENGTH:
            raise ValueError("no length")
        end = self.at + length - _HAS_LENGTH
        self.at += 2
        return end

    def enter_loosely(self) -> int | None:
        """Geant4 gives the outermost objects a version, but no length."""
        if self._data[self.at : self.at + 1] == b"\0":
            self.at += 2
            return None
        return self.enter()

    def skip(self, objects: int) -> None:
        for _ in range(objects):
            self.at = self.enter()

    def array(self, dtype: str = ">f8") -> Floats:
        length = self.integer()
        values = np.frombuffer(self._data, dtype, length, self.at)
        self.at += values.nbytes
        return values.astype(np.float64)

    def text(self) -> str:
        length = self.integer(">B")
        length = self.integer() if length == 255 else length
        self.at += length
        return self._data[self.at - length : self.at].decode(errors="replace")

    def title(self) -> str:
        """The title in a TNamed."""
        end = self.enter()
        self.at += 6
        if self.integer() & _REFERENCED:
            self.at += 2
        self.text()
        title = self.text()
        self.at = end
        return title


def histogram(data: bytes, class_name: str, name: str) -> Content:
    record = _Record(data)
    try:
        record.enter_loosely()
        th1_end = record.enter_loosely()
        record.skip(4)  # name, line, fill and marker
        cells = record.integer()
        axis_end = record.enter()
        title = record.title()
        record.skip(1)  # axis style
        bins, low, high = record.take(">Idd")
        edges = record.array()
        record.at = axis_end
        record.skip(2)  # y and z axes
        entries = record.take(">2h8d")[2]  # after the bar's style, and before the statistics
        record.array()  # contours
        variances = record.array()
        if th1_end is None:
            record.text()  # how to draw it
            record.skip(1)  # functions
        else:
            record.at = th1_end
        values = record.array(CONTENT_TYPES[class_name])
        if not cells == bins + 2 == len(values) or len(variances) not in (0, cells):
            raise ValueError("lengths differ")
    except (ValueError, struct.error):
        raise FileFormatError(f"the histogram {quoted(name)} is damaged") from None
    if bins > MAX_BINS:
        raise FileFormatError(f"{quoted(name)} has more than the limit of {MAX_BINS:,} bins")
    flags = []
    if (restored := _restored(values, variances, entries, class_name)) is not None:
        values = restored
        message = f"{quoted(name)} was scaled; its {entries:,.0f} entries were restored as counts"
        flags.append(note("file_counts_restored", message))
    else:
        _check_counts(values, variances, class_name, name)
    binning = {"edges": edges} if edges.size else {"low": low, "high": high}
    fields = {"counts": values[1:-1], "underflow": values[0], "overflow": values[-1]}
    spectrum = validated(Histogram, binning | fields | {"unit": unit_in(title)})
    return Content(spectrum, flags, f"TH1 {quoted(name)}")


def _restored(values: Floats, variances: Floats, entries: float, class_name: str) -> Floats | None:
    """The counts of a scaled histogram, if they all come out whole and add up to its entries."""
    if not (np.abs(values) < MAX_MAGNITUDE).all() or values.min() < 0 or not values.any():
        return None
    # SetBinContent counts its calls as entries, which a flat histogram would seem to bear out.
    if not 1 <= entries <= MAX_TRIGGERS or len(np.unique(values[values > 0])) < _FEWEST_LEVELS:
        return None
    scale = values.sum() / entries
    if not scale > 1 / MAX_MAGNITUDE:
        return None
    counts = np.rint(values / scale)
    rounding = _FLOAT32_ROUNDING if class_name == "TH1F" else _FLOAT64_ROUNDING
    is_whole = (np.abs(values / scale - counts) <= np.minimum(rounding * counts, 0.05)).all()
    if not is_whole or counts.sum() != entries or np.array_equal(counts, values):
        return None
    if variances.size:
        return counts if np.allclose(variances / scale**2, counts, rtol=1e-3) else None
    # Whole contents are counts, unless they are a multiple of what was filled.
    return counts if not_counts(values).size or scale > 1 else None


def _check_counts(values: Floats, variances: Floats, class_name: str, name: str) -> None:
    wrong = not_counts(values)
    if wrong.size:
        raise FileFormatError(
            f"{quoted(name)} is normalised, weighted or subtracted "
            f"(bin {wrong[0]} holds {values[wrong[0]]:.6g}): {NOT_COUNTS}"
        )
    if values.max() == _SATURATES_AT.get(class_name):
        raise FileFormatError(
            f"{quoted(name)} has lost counts: a bin of a {class_name} stops at "
            f"{values.max():.0f}. Fill a TH1D instead"
        )
    if variances.size:
        counts, squares = values[values > 0], variances[values > 0]
        # SetBinContent leaves no variance, and Fill(centre, count) leaves count squared.
        if not any(np.allclose(squares, like, rtol=1e-3) for like in (counts, 0, counts**2)):
            raise FileFormatError(f"{quoted(name)} is weighted or scaled: {NOT_COUNTS}")
