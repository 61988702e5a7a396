"""What the readers are asked for, and what they give back."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, model_validator

from pecal._models import FileFormatError, Flag, InputModel, Positive, Spectrum, Whole
from pecal.waveforms import Run
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES, Gate, GateOption, SampleTime

Layout = Literal["charges", "counts", "centres", "edges"]
DecimalMark = Literal["point", "comma"]
SampleType = Literal["uint8", "uint16", "int16", "float32"]

NOT_COUNTS = "its contents are not counts. Use the histogram from before it was scaled"
DECIMAL_GUESSED = "file_decimal_guessed"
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
    gate: GateOption | None = None
    sample_ns: SampleTime | None = None
    record_length: Annotated[int, Field(ge=MIN_SAMPLES, le=MAX_SAMPLES), Whole] | None = None
    sample_type: SampleType | None = None
    mv_per_count: Positive | None = None
    pulse_threshold: Positive | None = None
    spe_charge: Positive | None = None
    dark_gates: bool = Field(True, exclude=True)
    all_channels: bool = Field(False, exclude=True)
    is_dark: bool = Field(False, exclude=True)
    lit: InstanceOf[Run] | None = Field(None, exclude=True)
    """For a dark file: what the lit run's waveforms gave."""

    @model_validator(mode="after")
    def _check_gate(self) -> Self:
        if self.gate is not None and self.gate[0] < 0:
            raise ValueError("the gate must start at 0 ns or later")
        return self

    @property
    def wants_channels(self) -> bool:
        return self.all_channels or self.channel is not None

    def inside(self, name: str | None = None) -> Self:
        """For what lies in the part that `name` chose."""
        return self.model_copy(update={"name": name})

    @property
    def wants_waveforms(self) -> bool:
        return self.sample_ns is not None or self.record_length is not None


@dataclass(frozen=True)
class Content:
    """One spectrum out of one file."""

    spectrum: Spectrum
    flags: list[Flag] = field(default_factory=list)
    detail: str = ""
    run: Run | None = None
    """Of waveforms."""
    is_timed: bool = True
    """Whether the run's times are truly in ns."""
    is_channel: bool = False
    """Whether `--channel` chose it from a table."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A lit run and perhaps its dark run, ready for `pecal.estimate`."""

    signal: Spectrum
    dark: Spectrum | None
    format: str
    """Of the lit run: drs4, wavedump, root, hdf5, text, mca, npy, npz or json."""
    description: str
    """How the files were understood, a line each, for a person to check."""
    flags: list[Flag]
    """The warnings, each with a code and with how much it bears on a result."""
    gate: Gate | None
    """Start and stop of the charge gate in ns, for waveforms."""
    window_ns: float | None
    """Length of that gate, where the sampling rate is known."""
    dark_rate_hz: float | None = None
    """For waveforms: the rate of the dark pulses."""
    dark_rate_sigma_hz: float | None = None
    """The standard error of that rate."""

    @property
    def warnings(self) -> list[str]:
        """The messages of the flags."""
        return [flag.message for flag in self.flags]

    def fields(self) -> dict[str, Any]:
        """The runs and their flags as keywords of `Client.submit`, without what the files lack."""
        fields = {
            "signal": self.signal,
            "dark": self.dark,
            "window_ns": self.window_ns,
            "dark_rate_hz": self.dark_rate_hz,
            "flags": [dict(flag) for flag in self.flags] or None,
        }
        return {name: value for name, value in fields.items() if value is not None}


def note(code: str, message: str) -> Flag:
    return Flag(code=code, message=message, severity="note")


def weighed(flags: list[Flag], spectrum: Spectrum) -> list[Flag]:
    """A charge that may be a thousand times off matters once it has a unit."""
    has_unit = getattr(spectrum, "unit", None) is not None
    return [
        doubt(flag.code, flag.message) if has_unit and flag.code == DECIMAL_GUESSED else flag
        for flag in flags
    ]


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
                f"holds several {kind}s: {listed(names)}. Choose one as FILE:NAME or with --name, "
                "or several with * in the name"
            )
        return next(iter(names))
    if wanted not in names:
        raise FileFormatError(f"has no {kind} {quoted(wanted)}; it holds {listed(names)}")
    return wanted
