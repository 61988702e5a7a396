"""The runs of a scan or of a voltage series as a caller gives them, checked."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pecal._models import (
    EstimateRequest,
    InputError,
    Spectrum,
    as_spectrum,
    spectrum_input,
    validated,
)

_Request = TypeVar("_Request", bound=EstimateRequest)


def checked_runs(kind: type[_Request], name: str, runs: Iterable[Any]) -> list[_Request]:
    """Each is a request, its fields as a mapping, or a spectrum. `name` is the argument's."""
    if isinstance(runs, str | Mapping | EstimateRequest) or not isinstance(runs, Iterable):
        raise InputError(f"{name}: must be a list, with an entry for each run")
    return [_checked(kind, f"{name}[{place}]", run) for place, run in enumerate(runs)]


def _checked(kind: type[_Request], label: str, run: Any) -> _Request:
    if isinstance(run, kind):
        return run
    if isinstance(run, EstimateRequest):
        run = {name: value for name, value in run if name in kind.model_fields}
    fields = run if isinstance(run, Mapping) and "signal" in run else {"signal": run}
    try:
        spectra = {name: spectrum_input(fields.get(name)) for name in ("signal", "dark")}
        checked: _Request = validated(kind, {**fields, **spectra})
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    return checked


def checked_dark(dark: Any) -> Spectrum | None:
    try:
        return None if dark is None else as_spectrum(dark)
    except InputError as error:
        raise InputError(f"dark: {error}") from None
