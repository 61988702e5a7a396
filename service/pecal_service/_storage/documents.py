"""JSON documents as stored bytes: plain while short, otherwise deflated."""

import zlib

_SHORT = 1024
_LONG = 1 << 20


def pack(text: str) -> bytes:
    content = text.encode()
    if len(content) < _SHORT:
        return content
    # On long lists of charges a higher level costs seconds and gains a few per cent.
    return zlib.compress(content, 1 if len(content) > _LONG else 6)


def unpack(stored: bytes) -> bytes:
    return stored if stored.startswith(b"{") else zlib.decompress(stored)
