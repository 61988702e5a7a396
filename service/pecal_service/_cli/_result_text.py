"""A result in words."""

from collections.abc import Iterator

from pecal import Advice, Response, Result
from pecal.files import Reading
from pecal_service import _display
from pecal_service._cli._terminal import say, say_rows


def has_estimate(result: Result) -> bool:
    return result.mu is not None and result.quality != "unusable"


def _decimals(result: Result) -> int:
    return min(_display.error_decimals(result.sigma), _display.MOST_DECIMALS) if result.sigma else 3


def mu_text(result: Result) -> str:
    places = _decimals(result)
    errors = [(result.sigma, "stat"), (result.sigma_syst, "syst")]
    shown = "".join(f" +- {error:.{places}f} ({kind})" for error, kind in errors if error)
    return _display.mu_text(result, lambda mu: f"{mu:.{places}f}{shown}")


def say_result(reading: Reading, result: Result, target_precision: float) -> None:
    """Without the files' own warnings, which go to standard error."""
    for line in (*reading.description.splitlines(), ""):
        say(line)
    others = [flag for flag in result.flags if flag not in reading.flags]
    say_rows([*_rows(result, target_precision), *((f.severity, f.message) for f in others)])


def _rows(result: Result, target_precision: float) -> Iterator[tuple[str, str]]:
    yield "mu", mu_text(result)
    if (interval := result.interval) is not None and interval.high is not None:
        places = _decimals(result)
        yield (
            f"{100 * interval.level:g} % interval",
            f"{interval.low:.{places}f} to {interval.high:.{places}f}",
        )
    yield "quality", result.quality
    yield "method", result.method
    if result.noise is not None:
        yield "dark pulses", f"{result.noise.lambda_:.3g} +- {result.noise.sigma:.2g} per window"
    if result.response is not None:
        yield from _response_rows(result.response)
    if (fit := result.fit) is not None:
        goodness = "" if fit.chi2 is None else f", chi2/ndf {fit.chi2:.0f}/{fit.ndf}"
        yield "fit", f"{fit.model}{goodness}{'' if fit.converged else ', not converged'}"
    yield from _advice_rows(result, target_precision)


def _response_rows(response: Response) -> Iterator[tuple[str, str]]:
    unit = f" {response.unit}" if response.unit else ""

    def figures(*parts: tuple[str, float | None, str]) -> str:
        return ", ".join(f"{name} {x:.4g}{end}" for name, x, end in parts if x is not None)

    if pedestal := figures(
        ("at", response.pedestal_position, unit), ("width", response.pedestal_width, unit)
    ):
        yield "pedestal", f"{pedestal}; pulses are {response.polarity}"
    if single := figures(
        ("mean", response.spe_mean, unit),
        ("peak", response.spe_peak, unit),
        ("resolution", response.resolution, ""),
        ("peak-to-valley", response.peak_to_valley, ""),
        ("cross-talk", response.crosstalk, ""),
    ):
        yield "one p.e.", single
    of_mean = [f"{response.gain:.3g}"] if response.gain else []
    of_peak = [f"{response.peak_gain:.3g} at the peak"] if response.peak_gain else []
    if of_mean or of_peak:
        yield "gain", "; ".join(of_mean + of_peak)


def _advice_rows(result: Result, target_precision: float) -> Iterator[tuple[str, str]]:
    advice = result.advice
    best = f"the best mu is {advice.mu_opt:.3g}"
    if advice.action is None:
        yield "light", "no advice until the faults below are cured"
    elif advice.action == "keep" or advice.factor is None:
        yield "light", f"{advice.action} it; {best}"
    else:
        yield "light", f"{advice.action} it to {advice.factor:.3g} times as much; {best}"
    if advice.setting is not None:
        yield "LED setting", f"{advice.setting:.10g}"
    if advice.triggers_needed is not None:
        more = f"{advice.triggers_needed:,}" if advice.triggers_needed else "no"
        words = f"{more} more needed for a statistical error of {100 * target_precision:g} %"
        if result.mu and (syst := (result.sigma_syst or 0.0) / result.mu) > target_precision:
            words += f"; the systematic error stays {100 * syst:.2g} %"
        yield "triggers", words


def say_shared_advice(advice: Advice) -> None:
    if advice.action is None:
        say("No channel gives advice on the light.")
        return
    way = "Keep the light" if advice.action == "keep" else f"{advice.action.title()} the light"
    factor = "" if advice.action == "keep" else f" to {advice.factor:.3g} times as much"
    setting = "" if advice.setting is None else f"; try the set point {advice.setting:.10g}"
    say(f"{way}{factor}, which serves all channels best{setting}.")
