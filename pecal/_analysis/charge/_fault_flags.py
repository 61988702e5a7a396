"""What shows that a run is not Poisson light on a pedestal, and what to do about it."""

from pecal._models import Flag

# Doubts under which mu is no guide to the light, and those under which it is only a lower limit.
MU_MAY_BE_ANYTHING = {
    "ambiguous_pedestal",
    "baseline_moved",
    "implausible_gain",
    "not_poisson",
    "triggers_missing",
}
MU_MAY_BE_HIGHER = {"no_pedestal", "overflow_missing"}

SUPPRESSED = Flag(
    code="clipped",
    severity="doubtful",
    message="Charges below a threshold seem to have been set to one value, so small pulses count "
    "as empty and mu is too low. Turn the zero suppression off.",
)
SELECTED = Flag(
    code="no_pedestal",
    severity="unusable",
    message="No triggers lie at the dark run's pedestal, yet the spectrum is not that of bright "
    "light. Trigger on the LED's driver and keep every trigger, then take a new dark run.",
)
SELF_TRIGGERED = Flag(
    code="ambiguous_pedestal",
    severity="doubtful",
    message="The lowest peak may be photoelectrons and not the pedestal: the spectrum fits as well "
    "with a pedestal at zero charge that was not recorded. Trigger on the LED's driver, and send a "
    "dark run.",
)
PILE_AS_PEDESTAL = Flag(
    code="ambiguous_pedestal",
    severity="doubtful",
    message="The pedestal was taken to be a pile of equal charges, which may be clipped or stuck "
    "readings instead. Record all of the noise, and send a dark run.",
)
UNPROVEN_PEDESTAL = Flag(
    code="ambiguous_pedestal",
    severity="doubtful",
    message="No peak is clearly the pedestal, and the one that fits best was taken. Send a "
    "dark run.",
)
CLIFF = Flag(
    code="ambiguous_pedestal",
    severity="doubtful",
    message="The spectrum starts at a sharp edge, as behind a threshold, so its lowest peak may be "
    "no pedestal. Trigger on the LED's driver, keep every trigger, and send a dark run.",
)
NONE_OR_BRIGHT = Flag(
    code="ambiguous_pedestal",
    severity="doubtful",
    message="The spectrum is one peak away from zero charge. It was taken as the pedestal, but "
    "very bright light looks the same. Send a dark run.",
)
NOT_POISSON = Flag(
    code="not_poisson",
    severity="doubtful",
    message="No Poisson number of photoelectrons gives this pedestal together with the rest of the "
    "spectrum. Check for missed or unstable flashes, a selection of triggers, a baseline that "
    "jumps, and saturation.",
)
TOO_LITTLE_CHARGE = Flag(
    code="not_poisson",
    severity="doubtful",
    message="The pedestal is too small for the charge above it. Either empty triggers were lost "
    "to a selection or a trigger on the signal, and mu is wrong, or large pulses saturate.",
)


def ambiguous(other_mu: float, other_sign: int, sign: int) -> Flag:
    remedy = "Widen the range" if other_sign == sign else "State the polarity"
    return Flag(
        code="ambiguous_pedestal",
        severity="doubtful",
        message=f"Another pedestal, with {'positive' if other_sign > 0 else 'negative'} pulses and "
        f"mu = {other_mu:.2g}, fits the spectrum as well. {remedy}, or send a dark run taken just "
        "before.",
    )


def implausible_gain(photoelectron: str, gain: float) -> Flag:
    return Flag(
        code="implausible_gain",
        severity="doubtful",
        message=f"A photoelectron of {photoelectron} means a gain of {gain:.1g}, which no "
        "photodetector has. Check unit and amplification, and that the pulses are a faint LED's.",
    )


def triggers_missing(share: float) -> Flag:
    return Flag(
        code="triggers_missing",
        severity="doubtful",
        message=f"{share:.1%} of the triggers are in no bin and were counted as large pulses, but "
        "the spectrum ends before its range does. If they were empty or unread, mu is too high. "
        "Record every trigger's charge.",
    )


def missed_flashes(share: float) -> Flag:
    return Flag(
        code="not_poisson",
        severity="doubtful",
        message=f"The spectrum fits far better if about {share:.0%} of the triggers had no flash, "
        "which makes mu too low. Check the LED's driver and its trigger.",
    )


def two_pedestals(share: float, widths: float) -> Flag:
    return Flag(
        code="baseline_moved",
        severity="doubtful",
        message=f"The spectrum fits far better if {share:.0%} of the triggers have a baseline "
        f"{widths:.1f} pedestal widths higher, so mu may be wrong. Send the charges in their "
        "order to see when, and take the baseline from each waveform.",
    )


def stuck(count: int) -> Flag:
    return Flag(
        code="stuck_readings",
        severity="note",
        message=f"{count} triggers share one charge that is no part of the spectrum, and were left "
        "out. Check the digitiser and its readout.",
    )
