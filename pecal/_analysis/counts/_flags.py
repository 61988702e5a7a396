"""What can be wrong with counts, and what to do about it."""

from pecal._models import Flag

NO_PEDESTAL = Flag(
    code="no_pedestal",
    severity="unusable",
    message="Every trigger holds a photoelectron, so mu has only a lower limit. Lower the light, "
    "and if that does not help look for a light leak.",
)
ALL_OVERFLOW = Flag(
    code="all_overflow",
    severity="unusable",
    message="Every trigger lies above the last peak, so mu has only a lower limit. Lower the "
    "light or list more peaks.",
)
EMPTY_PEAK = Flag(
    code="empty_peak",
    severity="unusable",
    message="The peak is empty: the light is far too dim or far too bright for it. "
    "Count the pedestal instead.",
)
NO_LIGHT = Flag(
    code="no_light",
    severity="doubtful",
    message="mu is compatible with zero, so take the interval's upper end as its limit. Raise the "
    "light, or check the LED, its trigger and the high voltage.",
)
NEGATIVE_MU = Flag(
    code="negative_mu",
    severity="doubtful",
    message="The lit run holds fewer pulses than the noise alone should give, so mu is negative. "
    "It is left so, to keep averages unbiased.",
)
DARK_ABOVE_SIGNAL = Flag(
    code="dark_not_dark",
    severity="doubtful",
    message="The noise is significantly above the lit run. Check whether the two runs are "
    "swapped, and whether the dark run or rate belongs to this tube and gate.",
)
DARK_TOO_BRIGHT = Flag(
    code="dark_not_dark",
    severity="doubtful",
    message="The dark run holds more than one pulse per trigger. Check that the LED was off and "
    "the dark box closed, or shorten the gate.",
)
DARK_SATURATED = Flag(
    code="dark_not_dark",
    severity="unusable",
    message="The dark run gives only a lower limit on the noise, so mu has no estimate. Check that "
    "the LED was off, look for a light leak, or shorten the gate.",
)
DARK_UNREADABLE = Flag(
    code="dark_unusable",
    severity="unusable",
    message="No noise level could be read from the dark run's charges. Send it as a pedestal "
    "count, or give dark_rate_hz and window_ns.",
)
AMBIGUOUS = Flag(
    code="ambiguous_branch",
    severity="unusable",
    message="Two values of mu give this count; see candidates. Send branch, or measure again at "
    "the advised light: the true one follows the light, the false one moves against it.",
)
BRANCH_FROM_HISTORY = Flag(
    code="branch_from_history",
    severity="note",
    message="Of the two values of mu that give this count, only this one agrees with the earlier "
    "measurements of this LED.",
)
BRANCH_ASSUMED = Flag(
    code="branch_assumed",
    severity="doubtful",
    message="Of the two values of mu that give this count, this one agrees better with the earlier "
    "measurements, but a steep LED could give the other. Send branch, or measure again after a "
    "small change of light.",
)
DARK_BRANCH_ASSUMED = Flag(
    code="dark_branch_assumed",
    severity="doubtful",
    message="Two noise levels give the dark run's count, and the lit run allows both; the lower "
    "was taken. Send branch with the dark run, or count its pedestal.",
)
NEAR_TURNING_POINT = Flag(
    code="near_turning_point",
    severity="doubtful",
    message="mu is close to the peak's number, where the count hardly depends on it. Trust the "
    "interval, not sigma, and change the light or count another peak.",
)
PEAK_TOO_FULL = Flag(
    code="not_poisson",
    severity="doubtful",
    message="The peak holds more triggers than any Poisson mean allows. Check the peak's number "
    "and its borders.",
)
PEAK_FAR_TOO_FULL = Flag(code="not_poisson", severity="unusable", message=PEAK_TOO_FULL.message)


def few_events(count: int, where: str) -> Flag:
    return Flag(
        code="few_events",
        severity="doubtful",
        message=f"The estimate rests on {count} {'trigger' if count == 1 else 'triggers'} {where}: "
        "too few for the bias correction and sigma. Trust the interval, and follow the advice on "
        "the light or take more triggers.",
    )


def not_poisson(p_value: float) -> Flag:
    return Flag(
        code="not_poisson",
        severity="doubtful",
        message=f"The peaks do not follow a Poisson law (p = {p_value:.1g}), so their mean may not "
        "be mu. Cross-talk, afterpulses, an unstable LED or a missing overflow do this; "
        "method 'pedestal' is immune to the first two.",
    )


def too_few_empty(p_value: float) -> Flag:
    return Flag(
        code="not_poisson",
        severity="doubtful",
        message=f"The pedestal is too small for the peaks above it (p = {p_value:.1g}), so mu is "
        "too high. Keep every trigger: look for a selection or a trigger on the signal.",
    )


def of_dark_run(flag: Flag) -> Flag:
    return flag.model_copy(update={"message": f"In the dark run: {flag.message}"})
