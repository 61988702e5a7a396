"""Printing for people. Names and messages may hold control characters, which must not act."""

import codecs
import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from pecal._models import plain

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]

_IN_ASCII = {
    "±": "+/-",
    "°": " deg",
    "\N{MICRO SIGN}": "u",
    "\N{GREEK SMALL LETTER MU}": "mu",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "…": "...",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
}


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Other characters become JSON's escapes, so that names stay apart and JSON stays valid."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(char) or json.dumps(char)[1:-1] for char in lacking), error.end


def suit_any_console() -> None:
    """A console of Windows, or a pipe there, has a code page that lacks most characters."""
    codecs.register_error("pecal_ascii", _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pecal_ascii")


def say(line: str) -> None:
    print(plain(line))


def warn(line: str) -> None:
    print(f"pecal: warning: {plain(line)}", file=sys.stderr)


def say_error(error: Exception) -> None:
    print("pecal:", "\n".join(map(plain, str(error).split("\n"))), file=sys.stderr)


@contextmanager
def row_progress(title: str = "Rows") -> Iterator[Callable[[float, float], None]]:
    """A bar on a terminal. Call what this gives with the rows done and the rows in all."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, disable=not console.is_terminal, transient=True) as bar:
        task = bar.add_task(title)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def say_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values, in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        say(f"{label:{width}}  {value}")


def say_table(rows: Iterable[Sequence[str]]) -> None:
    """The first row holds the headings."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(map(str.ljust, row, widths)).rstrip())
