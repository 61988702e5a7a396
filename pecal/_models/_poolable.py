"""A pool remembers the runs that it was made of, in order. They are neither sent nor stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import PrivateAttr

from pecal._models._fields import InputModel


@dataclass(frozen=True)
class _Origin:
    # A pool equals any spectrum with the same counts.
    runs: tuple[Any, ...] = field(default=(), compare=False)


class Poolable(InputModel):
    _origin: _Origin = PrivateAttr(default_factory=_Origin)


_Spectrum = TypeVar("_Spectrum", bound=Poolable)


def remembering(pool: _Spectrum, runs: Sequence[Poolable]) -> _Spectrum:
    pool._origin = _Origin(tuple(part for run in runs for part in pooled_runs(run) or (run,)))
    return pool


def pooled_runs(spectrum: _Spectrum) -> tuple[_Spectrum, ...]:
    """Empty for a spectrum that `pool` did not make."""
    return spectrum._origin.runs
