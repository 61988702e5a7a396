"""What can keep a sound run from being measured, and what to do about it."""

from typing import get_args

from pecal._models import Flag, Severity

EMPTY_RANGE = Flag(
    code="out_of_range",
    severity="unusable",
    message="The histogram's bins hold too little of the pedestal to measure it. Set the range so "
    "that it takes in the whole pedestal and the first photoelectrons.",
)
PEDESTAL_CUT = Flag(
    code="out_of_range",
    severity="doubtful",
    message="The histogram ends within the pedestal, so some empty triggers may be missing. "
    "Extend the range past the pedestal, or send the triggers beyond it as underflow or overflow.",
)
SHORT_RANGE = Flag(
    code="out_of_range",
    severity="doubtful",
    message="The histogram ends before the first photoelectron's peak, so nothing shows that its "
    "lowest peak is the pedestal. Extend the range, or send a dark run.",
)
FLOORED = Flag(
    code="clipped",
    severity="doubtful",
    message="The pedestal is clipped: many triggers share the lowest charge. Move the baseline so "
    "that all of the noise is recorded, or send a dark run.",
)
TOO_BRIGHT = Flag(
    code="no_pedestal",
    severity="unusable",
    message="Too few triggers lie at the dark run's pedestal, so mu has only a lower limit. Lower "
    "the light; if that does not help, look for a light leak or a trigger on the signal.",
)
NO_PEDESTAL_SEEN = Flag(
    code="no_pedestal",
    severity="unusable",
    message="The spectrum shows no pedestal, as if nearly every trigger held light. Lower the "
    "light and send a dark run. If no pedestal appears then, raise the gain.",
)
LOWER_PEAK = Flag(
    code="no_pedestal",
    severity="doubtful",
    message="Some triggers lie well below the peak taken as the pedestal, so mu may be much "
    "higher. Lower the light, or send a dark run.",
)
DARK_UNUSABLE = Flag(
    code="dark_unusable",
    severity="unusable",
    message="The dark run shows too little of its pedestal. Take it again, with more triggers and "
    "the lit run's range.",
)
PEAKS_OVERLAP = Flag(
    code="peaks_not_resolved",
    severity="unusable",
    message="The photoelectron peaks overlap, so they cannot be counted one by one. "
    "Use method 'auto' or 'fit'.",
)
WHOLE_NUMBERS = Flag(
    code="counted_photoelectrons",
    severity="note",
    message="The charges are small whole numbers, and were read as the photoelectrons in each "
    "trigger. If they are a digitiser's codes, raise the gain.",
)
PLAIN_CUT = Flag(
    code="threshold_cut",
    severity="note",
    message="Triggers were counted at the threshold as asked. Pulses below it are lost, and no "
    "error allows for them; leave threshold out to have them included.",
)
NOT_CONVERGED = Flag(
    code="not_converged",
    severity="doubtful",
    message="The fit did not converge. Compare its curve with the spectrum, and measure again.",
)
NO_FIT = Flag(
    code="not_converged",
    severity="unusable",
    message="The spectrum does not look like a pedestal with pulses, and no fit was found. "
    "Check that it is the right one, and its binning.",
)
ONE_PEAK = Flag(
    code="no_dark_run",
    severity="note",
    message="The spectrum is one peak, which was taken as the pedestal. Very bright light or a "
    "very low gain looks the same; a dark run tells them apart.",
)
MAY_BE_DARK = Flag(
    code="no_light",
    severity="doubtful",
    message="There are so few pulses that the dark rate alone could give them. Raise the light, "
    "or send a dark run or rate.",
)
TOO_FEW = Flag(
    code="few_events",
    severity="unusable",
    message="There are too few triggers to find and measure the pedestal. Take more triggers.",
)
NO_VALLEY = Flag(
    code="no_dark_run",
    severity="doubtful",
    message="No clear valley follows the lowest peak, so it may hold light as well as noise. Send "
    "a dark run, take more triggers, or raise the gain.",
)
FEW_PULSES = Flag(
    code="no_light",
    severity="doubtful",
    message="Too few pulses stand out from the noise to show their shape, so they were only "
    "counted. Raise the light or take more triggers.",
)


def large_systematic(share: float, *, has_dark: bool) -> Flag:
    remedy = "Use finer bins" if has_dark else "Send a dark run, use finer bins"
    return Flag(
        code="large_systematic",
        severity="doubtful",
        message=f"The systematic error is {share:.0%} of mu. {remedy}, or raise the gain.",
    )


def tail_or_pulses(effect: float) -> Flag:
    return Flag(
        code="no_dark_run",
        severity="note",
        message="The triggers just above the pedestal may be a tail of the noise or small pulses. "
        f"That leaves {effect:.0%} of mu open, which sigma_syst holds. A dark run would settle it.",
    )


def unresolved(severity: Severity) -> Flag:
    return Flag(
        code="pedestal_not_resolved",
        severity=severity,
        message="Single photoelectrons are too small to be told from the pedestal. Raise the gain "
        "or lower the noise; more light will not help.",
    )


def coarse_bins(severity: Severity) -> Flag:
    return Flag(
        code="coarse_bins",
        severity=severity,
        message="The bins are too wide to separate the pedestal from single photoelectrons. Use "
        "ten or more to a photoelectron, or send numbers of photoelectrons as peaks.",
    )


def drift(widths: float, severity: Severity) -> Flag:
    advice = (
        "This was allowed for."
        if severity == "note"
        else "Light too weak to resolve, or a missing pedestal, would look the same. Take a new "
        "dark run, and check the gain and the baseline."
    )
    return Flag(
        code="pedestal_drift",
        severity=severity,
        message=f"The pedestal lies {abs(widths):.2g} of its widths from the dark run's. {advice}",
    )


def pedestal_changed(ratio: float, severity: Severity) -> Flag:
    return Flag(
        code="pedestal_width_changed",
        severity=severity,
        message=f"The pedestal is {ratio:.2f} times as wide as in the dark run. Look for pickup "
        "from the LED's driver, and check that both runs have the same gate and gain.",
    )


def bright_dark_run(lam: float, severity: Severity) -> Flag:
    return Flag(
        code="dark_not_dark",
        severity=severity,
        message=f"The dark run holds {lam:.2g} pulses a trigger, which were subtracted. Check that "
        "the LED was off, look for a light leak, or shorten the gate.",
    )


def misfit(effect: float) -> Flag:
    return Flag(
        code="poor_fit",
        severity="note",
        message=f"The model misses details of the spectrum, which can have moved mu by "
        f"{effect:.0%}. sigma_syst holds that.",
    )


def unbounded_misfit(misplaced: float) -> Flag:
    return Flag(
        code="poor_fit",
        severity="doubtful",
        message=f"The model misplaces {misplaced:.0%} of the triggers, so its errors cannot be "
        "trusted. Look for pickup, a moving baseline, saturation or unstable light.",
    )


def fit_disagrees(pedestal_mu: float) -> Flag:
    return Flag(
        code="poor_fit",
        severity="doubtful",
        message=f"The pedestal alone gives mu = {pedestal_mu:.4g}, so the fit's model may not suit "
        "this tube, or the light may be unstable. Use method 'auto'.",
    )


def heavy_overflow(share: float) -> Flag:
    return Flag(
        code="heavy_overflow",
        severity="note",
        message=f"{share:.0%} of the triggers lie beyond the histogram. They count toward mu, but "
        "the mean photoelectron charge needs a wider range.",
    )


def overflow_missing(share: float) -> Flag:
    return Flag(
        code="overflow_missing",
        severity="doubtful",
        message=f"The spectrum runs past the histogram's end, yet no triggers are counted there. "
        f"About {share:.1%} may be lost, which makes mu too low. Send overflow, or triggers.",
    )


def clipped(count: int, triggers: int) -> Flag:
    return Flag(
        code="clipped",
        severity="note",
        message=f"{count} of {triggers} triggers hit the digitiser's range. They count toward mu, "
        "but their charge is too low. Lower the gain or widen the range.",
    )


def without_repeats(flags: list[Flag]) -> list[Flag]:
    """Of the flags with one code, the first of the worst."""
    kept: dict[str, Flag] = {}
    for flag in flags:
        earlier = kept.setdefault(flag.code, flag)
        if get_args(Severity).index(flag.severity) > get_args(Severity).index(earlier.severity):
            kept[flag.code] = flag
    return list(kept.values())
