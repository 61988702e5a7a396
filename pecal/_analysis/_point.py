"""How a point's runs and its scan's dark run become one result, on the server and in the client."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from pecal._analysis._estimate import estimate
from pecal._models import (
    CountSpectrum,
    EstimateRequest,
    Flag,
    InputError,
    Led,
    LedLimits,
    LedReading,
    Measurement,
    Result,
    Spectrum,
    pool,
)

# The advice looks at no more than this many of a point's earlier measurements.
HISTORY_DEPTH = 40
MAX_POOL = 1_000


def _agreed(label: str, values: Sequence[Any]) -> Any:
    """What a run leaves unsaid it takes from the pool; what it says must agree."""
    stated = list(dict.fromkeys(value for value in values if value is not None))
    if stated[1:]:
        raise InputError(
            f"accumulate: {label} is {stated[-1]!r}, but the point's counts were taken at "
            f"{stated[0]!r}. Only runs at one light level can be pooled; "
            "send this one without accumulate."
        )
    return stated[0] if stated else None


def _latest(values: Sequence[Any]) -> Any:
    return next((value for value in reversed(values) if value is not None), None)


def _added(field: str, spectra: Sequence[Spectrum]) -> Spectrum | None:
    try:
        return pool(spectra) if spectra[1:] else _latest(spectra)
    except InputError as error:
        raise InputError(f"accumulate: {field} does not match the point's: {error}") from None


def pooled(runs: Sequence[Measurement]) -> Measurement:
    """One request for accumulated runs. A dark run that was sent again counts once."""
    if len(runs) == 1:
        return runs[0]
    if len(runs) > MAX_POOL:
        raise InputError(f"accumulate: the point already pools the limit of {MAX_POOL} runs")
    leds = [run.led or Led() for run in runs]
    light = {
        name: _agreed(f"led.{name}", [getattr(led, name) for led in leds])
        for name in ("channel", "setting", "photons")
    }
    darks = {run.dark.model_dump_json(): run.dark for run in runs if run.dark is not None}
    return runs[-1].model_copy(
        update={
            "station": _agreed("station", [run.station for run in runs]),
            "window_ns": _agreed("window_ns", [run.window_ns for run in runs]),
            "led": Led(**light, photons_sigma=_latest([led.photons_sigma for led in leds])),
            "flags": list(dict.fromkeys(flag for run in runs for flag in run.flags)),
            "signal": _added("signal", [run.signal for run in runs]),
            "dark": _added("dark", list(darks.values())),
            "dark_rate_hz": _latest([run.dark_rate_hz for run in runs]),
            "high_voltage_v": _latest([run.high_voltage_v for run in runs]),
        }
    )


def has_own_noise(request: EstimateRequest) -> bool:
    """A rate is all that a count needs of the noise. A spectrum also needs the pedestal's shape."""
    is_rated = request.dark_rate_hz is not None and isinstance(request.signal, CountSpectrum)
    return is_rated or request.dark is not None


def estimate_point(
    request: EstimateRequest,
    limits: LedLimits | None,
    history: Sequence[LedReading] = (),
    scan_dark: Spectrum | None = None,
) -> Result:
    """The scan's dark run serves a request that has no noise of its own."""
    with_dark = partial(
        estimate,
        request.signal,
        method=request.method,
        dark_rate_hz=request.dark_rate_hz,
        window_ns=request.window_ns,
        led=request.led,
        target_precision=request.target_precision,
        joint=request.joint,
        history=history,
        limits=limits,
    )
    if scan_dark is None or has_own_noise(request):
        return with_dark(request.dark, flags=request.flags)
    try:
        return with_dark(scan_dark, flags=request.flags)
    except InputError as error:
        message = f"The scan's dark run was left out, since it does not suit this point: {error}"
        unused = Flag(code="scan_dark_unused", message=message, severity="doubtful")
        return with_dark(None, flags=[*request.flags, unused])
