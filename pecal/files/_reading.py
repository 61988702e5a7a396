"""What the readers are asked for, and what they give back."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pecal._models import FileFormatError, Flag, InputModel, Spectrum, Whole
from pecal.waveforms._internal import Gate

Layout = Literal["charges", "counts", "centres", "edges"]
DecimalMark = Literal["point", "comma"]

NOT_COUNTS = "its contents are not counts. Use the histogram from before it was scaled"
SKIPPED = "file_lines_skipped"
_NAMES_SHOWN = 12
_QUOTE_LENGTH = 40


class Options(InputModel):
    """The user's answers to what a file leaves open."""

    name: str | None = None
    layout: Layout | None = None
    decimal: DecimalMark | None = None
    channel: Annotated[int, Field(ge=0), Whole] | None = None
    board: Annotated[int, Field(ge=0), Whole] | None = None
    gate: Gate | None = None
    is_dark: bool = Field(False, exclude=True)

    @field_validator("gate", mode="before")
    @classmethod
    def _parse_gate(cls, gate: object) -> object:
        if not isinstance(gate, str):
            return gate
        try:
            start, stop = map(float, gate.split(":"))
        except ValueError:
            raise ValueError(
                f"must be START:STOP in ns, as in 280:330, not {quoted(gate)}"
            ) from None
        return start, stop

    @model_validator(mode="after")
    def _check_gate(self) -> Self:
        if self.gate is not None and not 0 <= self.gate[0] < self.gate[1]:
            raise ValueError("the gate must start at 0 ns or later, and stop after it starts")
        return self


@dataclass(frozen=True)
class Content:
    """One spectrum out of one file."""

    spectrum: Spectrum
    flags: list[Flag] = field(default_factory=list)
    detail: str = ""
    gate: Gate | None = None
    window_ns: float | None = None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A lit run and perhaps its dark run, ready for `pecal.estimate`."""

    signal: Spectrum
    dark: Spectrum | None
    format: str
    """Of the lit run: drs4, root, text, mca, npy, npz or json."""
    description: str
    """How the files were understood, a line each, for a person to check."""
    flags: list[Flag]
    """The warnings, each with a code and with how much it bears on a result."""
    gate: Gate | None
    """Start and stop of the charge gate in ns, for waveforms."""
    window_ns: float | None
    """Length of that gate, where the file gives the sampling rate."""

    @property
    def warnings(self) -> list[str]:
        return [flag.message for flag in self.flags]


def note(code: str, message: str) -> Flag:
    return Flag(code=code, message=message, severity="note")


def doubt(code: str, message: str) -> Flag:
    return Flag(code=code, message=message, severity="doubtful")


def quoted(text: str) -> str:
    """A file's own text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= _QUOTE_LENGTH else text[:_QUOTE_LENGTH] + "...")


def listed(names: Iterable[str]) -> str:
    names = list(names)
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(map(quoted, names[:_NAMES_SHOWN])) + (f" and {rest} more" if rest > 0 else "")


def choose(names: Collection[str], wanted: str | None, kind: str) -> str:
    """The wanted name, or the only one there is."""
    if wanted is None:
        if len(names) > 1:
            raise FileFormatError(
                f"holds several {kind}s: {listed(names)}. Choose one as FILE:NAME or with --name"
            )
        return next(iter(names))
    if wanted not in names:
        raise FileFormatError(f"has no {kind} {quoted(wanted)}; it holds {listed(names)}")
    return wanted
