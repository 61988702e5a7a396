"""JSON documents as stored bytes: plain while short, otherwise deflated.

The digits of bin edges hardly deflate, and would outweigh the counts five times. So before
deflating, each such list becomes the second differences of its doubles' bit patterns, which are
nearly all zero for even steps and give back every double exactly. They stand between two NUL
bytes, which JSON never holds.
"""

import re
import zlib

import numpy as np
from pydantic_core import from_json, to_json

_SHORT = 1024
_LONG = 1 << 20
_AXIS = re.compile(rb'("(?:edges|charge)":)(\[[-+0-9.e,]{200,}\])')
_STEPS = re.compile(rb"\0([^\0]*)\0")


def _as_steps(axis: re.Match[bytes]) -> bytes:
    numbers = from_json(axis[2])
    if set(map(type, numbers)) != {float}:
        return axis[0]
    bits = np.array([0.0, 0.0, *numbers]).view(np.int64)
    return b"%b\0%b\0" % (axis[1], to_json(np.diff(bits, 2).tolist()))


def _as_numbers(steps: re.Match[bytes]) -> bytes:
    bits = np.array(from_json(steps[1]), np.int64).cumsum().cumsum()
    return to_json(bits.view(np.float64).tolist())


def pack(text: str) -> bytes:
    content = text.encode()
    if len(content) < _SHORT:
        return content
    # On long lists of charges a higher level costs seconds and gains a few per cent.
    level = 1 if len(content) > _LONG else 6
    stepped, axes = _AXIS.subn(_as_steps, content)
    forms = (content, stepped) if axes else (content,)
    return min((zlib.compress(form, level) for form in forms), key=len)


def unpack(stored: bytes) -> bytes:
    if stored.startswith(b"{"):
        return stored
    content = zlib.decompress(stored)
    return _STEPS.sub(_as_numbers, content) if b"\0" in content else content


def same(new: bytes, stored: bytes) -> bool:
    """Another build of zlib may pack the same text into other bytes."""
    return new == stored or (bool(stored) and unpack(new) == unpack(stored))
