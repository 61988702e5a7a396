"""The one way from spectra to a result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from pecal._analysis import charge, counts
from pecal._analysis._analysed_run import AnalysedRun, with_flags
from pecal._analysis.advice import advise
from pecal._models import (
    DEFAULT_PRECISION,
    AllPeaks,
    ChargeSpectrum,
    CountSpectrum,
    EstimateRequest,
    Flag,
    InputError,
    Led,
    LedLimits,
    LedReading,
    Method,
    Result,
    SenderFlag,
    checked_history,
    native,
    spectrum_input,
    validated,
)

_NO_LIMITS = LedLimits()


def estimate(
    signal: Any,
    dark: Any = None,
    *,
    method: Method = "auto",
    dark_rate_hz: float | None = None,
    window_ns: float | None = None,
    led: Led | Mapping[str, Any] | None = None,
    target_precision: float = DEFAULT_PRECISION,
    joint: bool = False,
    history: Iterable[LedReading] = (),
    limits: LedLimits | Mapping[str, Any] | None = None,
    flags: Iterable[Flag | SenderFlag | Mapping[str, Any]] = (),
) -> Result:
    """The mean number of photoelectrons in a lit run, its errors, and advice on the light.

    `signal` and `dark` are anything that `as_spectrum` takes. `dark_rate_hz` with `window_ns` may
    stand in for `dark`. With `led.setting` the advice proposes the next set point, within `limits`
    and following `history`: the earlier readings of this LED at this point, oldest first. `joint`
    advises for a spectrum that will be analysed with its whole scan.

    `signal` may also be a whole run, as `waveforms.Run` and `files.Reading` are. It brings its dark
    run, dark rate, window and flags, and what is given here wins. `flags` are faults that only the
    sender can know of. They are added to the result's, and count toward its quality and advice.

    Raises InputError for invalid input. A valid spectrum that allows no estimate gives the quality
    "unusable", with `mu` None and a flag that says why.
    """
    run = signal.fields() if _is_whole_run(signal) else {"signal": signal}
    stated = {"dark": dark, "dark_rate_hz": dark_rate_hz, "window_ns": window_ns}
    noise = {name: run.get(name) if value is None else value for name, value in stated.items()}
    if dark_rate_hz is None and noise["window_ns"] is None:
        noise["dark_rate_hz"] = None
    request: EstimateRequest = validated(
        EstimateRequest,
        {
            **noise,
            "signal": _as_input(run["signal"]),
            "dark": _as_input(_lit_part(noise["dark"])),
            "method": method,
            "led": led,
            "target_precision": target_precision,
            "joint": joint,
        },
    )
    of_sender = [
        validated(Flag, {"severity": "note", **dict(flag)})
        for flag in (*run.get("flags", ()), *flags)
    ]
    readings = checked_history(history)
    setting = request.led.setting if request.led else None
    return advise(
        with_flags(_analyse(request, setting, readings), of_sender),
        target_precision=request.target_precision,
        joint=request.joint and not isinstance(native(request.signal), CountSpectrum),
        setting=setting,
        photons=request.led.photons if request.led else None,
        history=readings,
        limits=_NO_LIMITS if limits is None else validated(LedLimits, limits),
    )


def _is_whole_run(value: Any) -> bool:
    return not isinstance(value, BaseModel) and callable(getattr(value, "fields", None))


def _lit_part(dark: Any) -> Any:
    """A whole run that is given as the dark one was taken with the light off."""
    return dark.fields()["signal"] if _is_whole_run(dark) else dark


def _as_input(spectrum: Any) -> Any:
    # Probing a model for the attributes of foreign histograms would cost a tenth of the analysis.
    return spectrum if isinstance(spectrum, BaseModel) else spectrum_input(spectrum)


def _analyse(
    request: EstimateRequest, setting: float | None, history: Sequence[LedReading]
) -> AnalysedRun:
    signal, method = native(request.signal), request.method
    dark = None if request.dark is None else native(request.dark)
    if isinstance(signal, ChargeSpectrum) and (peaks := charge.counted_photoelectrons(signal)):
        of_dark = charge.counted_photoelectrons(dark) if isinstance(dark, ChargeSpectrum) else None
        how = "auto" if method == "fit" else method
        counted = request.model_copy(
            update={"signal": peaks, "dark": of_dark or dark, "method": how}
        )
        return with_flags(_analyse(counted, setting, history), [charge.WHOLE_NUMBERS])
    if isinstance(signal, CountSpectrum):
        noise = _noise_level(request, dark)
        analysed = counts.analyse(signal, noise, method=method, setting=setting, history=history)
        return counts.with_pooled_runs(analysed, signal)
    if method == "peak":
        raise InputError("method: 'peak' needs counts; for charges use 'auto', 'pedestal' or 'fit'")

    if isinstance(dark, ChargeSpectrum):
        return charge.analyse(signal, dark, method=method, known_noise=None)
    noise = _noise_level(request, dark)
    if noise is None:
        return charge.analyse(signal, None, method=method, known_noise=None)
    if not noise.has_estimate:
        return counts.without_noise_level(signal.total, noise)
    analysed = charge.analyse(signal, None, method=method, known_noise=noise.noise())
    return with_flags(analysed, noise.flags)


def _noise_level(
    request: EstimateRequest, dark: CountSpectrum | ChargeSpectrum | None
) -> counts.Dark | None:
    if isinstance(dark, ChargeSpectrum):
        return charge.dark_of_charges(dark)
    if dark is not None:
        by_all_peaks = request.method != "pedestal" and isinstance(request.signal, AllPeaks)
        return counts.dark_of_run(dark, use_all_peaks=by_all_peaks)
    if request.dark_rate_hz is None or request.window_ns is None:
        return None
    return counts.dark_of_rate(request.dark_rate_hz, request.window_ns)
