"""The formats, and how each is told from a file's first bytes.

A new format is a module with `read`, a line in FORMATS, and its signature here.
"""

import re
from collections.abc import Callable
from typing import IO, NamedTuple

from pecal._models import FileFormatError
from pecal.files._binary import _drs4, _hdf5, _numpy, _wavedump
from pecal.files._channels import Channels, Selection
from pecal.files._reading import Content, Options
from pecal.files._root import _file as _root
from pecal.files._source import size_of
from pecal.files._text import _columns, _json, _mca
from pecal.files._text._encoding import text_start


class Format(NamedTuple):
    title: str
    options: tuple[str, ...]
    """Those that apply to it, beside the options of waveforms."""
    read: Callable[[IO[bytes], Options], Content]
    read_channels: Callable[[IO[bytes], Options, Selection], Channels] | None = None
    """None where a file holds one channel."""


_TABLE = ("name", "layout")
FORMATS = {
    "drs4": Format("DRS4 waveforms", ("board",), _drs4.read, _drs4.read_channels),
    "hdf5": Format("an HDF5 file", _TABLE, _hdf5.read, _hdf5.read_channels),
    "json": Format("JSON", _TABLE, _json.read, _json.read_channels),
    "mca": Format("an MCA spectrum", (), _mca.read),
    "npy": Format("a NumPy array", _TABLE, _numpy.read_npy, _numpy.read_npy_channels),
    "npz": Format("a NumPy archive", _TABLE, _numpy.read_npz, _numpy.read_npz_channels),
    "root": Format("a ROOT file", _TABLE, _root.read, _root.read_channels),
    "text": Format("a text table", (*_TABLE, "decimal"), _columns.read, _columns.read_channels),
    "wavedump": Format("WaveDump waveforms", ("sample_type",), _wavedump.read),
    "wavedump text": Format("WaveDump waveforms as text", ("decimal",), _wavedump.read_text),
}

_HEAD_BYTES = 4096
_SMALLEST_USER_BLOCK = 512
# `[Header]` and `[2024-05-06] run 3` open an instrument's text export, not a JSON list.
_JSON_START = re.compile(
    r"(?:(?:```|//|#).*\s++)*+(?:\{|\[\s*(?:[\]\[\"{]|$|(?:-?[\d.]+(?:[eE][-+]?\d+)?|NaN|null|"
    r"-?Infinity)\s*(?:,|\]\s*$|$)))"
)
_HDF5 = b"\x89HDF\r\n\x1a\n"
_WAVEDUMP_TEXT = re.compile(r"^\W*record length\W+\d+\W+board ?id\b", re.IGNORECASE | re.MULTILINE)
_CELL = re.compile(r'[-+]?\d[\d.]{0,30}+(?:[eE][-+]\d+)?[\s,;|"]+|[A-Za-z]{2,20}+[ ,;:\n]')
_SAVE_AS = "Save the spectrum as CSV, .npy or a ROOT histogram"
_SIGNATURES = {
    (b"DRS2TIME", b"TIMEB#"): "drs4",
    (b"root\0",): "root",
    (b"\x93NUMPY",): "npy",
    (b"PK\3\4",): "npz",
    (_HDF5,): "hdf5",
}
_UNSUPPORTED = {
    (b"DRS8",): "comes from a WaveDREAM board, whose layout is not supported. "
    "Integrate the waveforms with its own software, and save the charges as text or .npy",
    (b"EHDR",): "holds DRS4 events without the TIME header, as DRSOsc wrote them before "
    "version 5. Record them with a newer DRSOsc, or save the charges as text or .npy",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "is a Python pickle, which is never opened "
    f"because it can run code. {_SAVE_AS}",
    (b"PAR1",): f"is a Parquet file, which is not supported. {_SAVE_AS}",
    (b"MATLAB 5",): f"is a MATLAB file, which is not supported. {_SAVE_AS}",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet or an office document. Save the table as CSV",
    (b"\x89PNG", b"\xff\xd8\xff", b"%PDF"): f"is a picture or a PDF, not data. {_SAVE_AS}",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "is compressed, but not with "
    "gzip. Unpack it first",
}


def _has_cells(text: str) -> bool:
    """Samples near one level can pass for letters or digits, but not for numbers set apart."""
    return sum(map(len, _CELL.findall(text))) > len(text) / 4


def format_of(stream: IO[bytes], may_be_samples: bool = False) -> str:
    """Bare samples have no signature, and may by chance begin with a short one."""
    has_headers = _wavedump.has_headers(stream)
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    if not head:
        raise FileFormatError("is empty")
    if has_headers:
        return "wavedump"
    for signatures, name in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if _has_user_block(stream):
        return "hdf5"
    for signatures, reason in _UNSUPPORTED.items():
        if any(head.startswith(s) and (len(s) > 3 or not may_be_samples) for s in signatures):
            raise FileFormatError(reason)
    start = text_start(head)
    if start is None or (may_be_samples and not _has_cells(start)):
        return "wavedump"  # whose reader says what to do with any other binary file
    if _WAVEDUMP_TEXT.search(start.replace("\r", "\n")):
        return "wavedump text"
    if start.startswith(("<<PMCA SPECTRUM>>", "$SPEC_ID:", "$SPEC_REM:", "$DATA:")):
        return "mca"
    if "<DRSOSC>" in start.upper():
        raise FileFormatError(
            "is DRSOsc XML, which is not supported. In DRSOsc, save the waveforms as binary (.dat)"
        )
    if start.lower().startswith(("<?xml", "<!doctype", "<html")):
        raise FileFormatError(f"is XML or HTML, which is not supported. {_SAVE_AS}")
    if _JSON_START.match(start):
        return "json"
    is_unbroken = len(head) == _HEAD_BYTES and not re.search(r"[\r\n]", start)
    return "wavedump" if is_unbroken and not _has_cells(start) else "text"


def _has_user_block(stream: IO[bytes]) -> bool:
    """HDF5 may begin after 512, 1024, 2048, ... bytes of anything, other formats included."""
    size, at = size_of(stream), _SMALLEST_USER_BLOCK
    while at < size and (stream.seek(at), stream.read(len(_HDF5))) != (at, _HDF5):
        at *= 2
    stream.seek(0)
    return at < size
