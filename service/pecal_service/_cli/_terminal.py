"""Printing for people. Names and messages may hold control characters, which must not act."""

import sys
from collections.abc import Iterable

from pecal._models import plain


def say(line: str) -> None:
    print(plain(line))


def warn(line: str) -> None:
    print(f"pecal: warning: {plain(line)}", file=sys.stderr)


def say_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values, in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        say(f"{label:{width}}  {value}")
