"""What can be wrong with a voltage series, and why a run is left out."""

from collections.abc import Sequence

from pecal._analysis.voltage._series import UNRESOLVED, SeriesRun
from pecal._models import Flag, GainLaw, GainOf

_LAWS = {"power": "a power law", "linear": "a line"}

NO_MEAN_CHARGE = "Its pedestal is not resolved, and its mean charge cannot be told from the noise."
NEEDS_CONSTANT_LIGHT = "Its pedestal is not resolved, and the light was not constant."

NONE_RESOLVED = Flag(
    code=UNRESOLVED,
    severity="doubtful",
    message="No run resolves its pedestal well, so the scale of every gain is in doubt. Add a run "
    "at a higher voltage, with the same light.",
)
NOT_RISING = Flag(
    code="gain_not_rising",
    severity="unusable",
    message="The gain does not clearly rise with the voltage. Check that the supply followed its "
    "settings, that each run has the right voltage, and that the voltages lie far enough apart.",
)
NO_UNIT = Flag(
    code="unit_missing",
    severity="unusable",
    message="A target gain needs the spectra's unit of charge, and any amplification. State them, "
    "or give the target as a charge.",
)
UNREACHABLE = Flag(
    code="target_out_of_range",
    severity="unusable",
    message="The curve reaches the target at no voltage near the runs'. Check the target, the unit "
    "of charge and the amplification.",
)
TWO_VOLTAGES = Flag(
    code="law_untested",
    severity="note",
    message="Two voltages cannot test the law, nor show a spoilt run. Add a third.",
)
TWO_DOUBTFUL = Flag(
    code="law_untested",
    severity="doubtful",
    message="The curve rests on two voltages, and on a run that is not good by itself. Add a third "
    "voltage to test it.",
)


def own_reason(run: SeriesRun) -> str:
    """Why a run gives no photoelectron."""
    if not run.volts:
        return "It was taken at no voltage."
    if run.signal is None:
        return "It holds only counts, or its charges lack a unit in common with the other runs'."
    faults = [flag.message for flag in run.result.flags if flag.severity != "note"]
    return faults[0] if faults else "Its spectrum does not show the size of a photoelectron."


def other_light(ratio: float) -> str:
    side = "more" if ratio > 1 else "less"
    return f"Its pedestal is not resolved, and its spread shows {side} light than the other runs'."


def off_curve(residual: float | None) -> str:
    where = "far from" if residual is None else f"{1 + residual:.3g} times"
    return f"Its photoelectron is {where} what the other runs' curve gives."


def left_out(volts: float, reason: str) -> Flag:
    return Flag(
        code="run_left_out",
        severity="note",
        message=f"The run at {volts:g} V is left out. {reason}",
    )


def light_varied(mu: Sequence[float]) -> Flag:
    return Flag(
        code="light_varied",
        severity="note",
        message=f"The light was not constant: mu runs from {min(mu):.3g} to {max(mu):.3g}. So each "
        "run stands alone, and those whose pedestal is not resolved cannot be used.",
    )


def light_differs(volts: float) -> Flag:
    return Flag(
        code="light_varied",
        severity="note",
        message=f"The light, or else the noise, was not the same at {volts:g} V as in the other "
        "runs. Keep the LED's set point for the whole series.",
    )


def too_few(usable: int, of: GainOf, *, peaks_serve: bool) -> Flag:
    found = ("No run gives", "Only one run gives", "The runs of only one voltage give")
    advice = (
        "The runs do show their peaks, so the gain of the peak can be had (--of peak)."
        if peaks_serve
        else "Take more runs, with a mu of 1 to 2 and a voltage that resolves the pedestal."
    )
    return Flag(
        code="too_few_runs",
        severity="unusable",
        message=f"{found[min(usable, 2)]} the photoelectron's {of}, and a curve needs two "
        f"voltages. {advice}",
    )


def poor_curve(law: GainLaw, scatter: float, *, is_large: bool) -> Flag:
    return Flag(
        code="poor_curve",
        severity="doubtful" if is_large else "note",
        message=f"The runs miss {_LAWS[law]} by about {scatter:.1%}, which the voltage and its "
        "error allow for. Look for saturation, a drift or a wrong voltage.",
    )


def many_off_curve(off: int, runs: int, law: GainLaw) -> Flag:
    return Flag(
        code="poor_curve",
        severity="doubtful",
        message=f"{off} of {runs} runs do not lie on {_LAWS[law]} with the others, so the others "
        "may be the wrong ones. Look for saturation or a wrong voltage, and repeat the series.",
    )


def odd_exponent(exponent: float) -> Flag:
    return Flag(
        code="odd_exponent",
        severity="doubtful",
        message=f"No photomultiplier has an exponent of {exponent:.3g}. Check the runs' voltages "
        "and the kind of detector.",
    )


def extrapolated(factor: float, *, is_far: bool) -> Flag:
    end = "highest" if factor > 1 else "lowest"
    return Flag(
        code="extrapolated",
        severity="doubtful" if is_far else "note",
        message=f"The target is {factor:.3g} times the {end} gain that was measured. Check the "
        "voltage against the detector's limit, and confirm it with a run there.",
    )


def imprecise(rel_sigma: float) -> Flag:
    return Flag(
        code="imprecise",
        severity="doubtful",
        message=f"The gain at this voltage is known only to {rel_sigma:.0%}. Add runs near it, and "
        "one at a voltage that resolves the pedestal well.",
    )
