"""Damage to a file, for property tests of the readers."""

from hypothesis import strategies as st

_PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t ,;."-e#0[{\0\xff'),
    b"inf",
    b"nan",
    b"1e999",
    b"9" * 30,
]
_PLACES = st.integers(0, 80) | st.integers(-80, -1) | st.integers(0, 10_000)
_EDITS = st.tuples(
    _PLACES,
    st.sampled_from([None, 0, 1, 7, 500, 10**6]),
    st.sampled_from([b"", *_PIECES]) | st.binary(max_size=8),
)
DAMAGE = st.lists(_EDITS, min_size=1, max_size=4)


def damaged(data, edits):
    """Each edit takes some bytes out and puts others in; None overwrites."""
    data = bytearray(data.encode() if isinstance(data, str) else data)
    for place, length, piece in edits:
        start = place % (len(data) + 1)
        data[start : start + (len(piece) if length is None else length)] = piece
    return bytes(data)
