"""How a point can disagree with its scan, and what to do about it."""

from pecal._models import Flag

RING_TOO_MANY_EMPTY = Flag(
    code="light_differs",
    severity="doubtful",
    message="The light is at fault: this ring has more empty triggers than the rest of its "
    "spectra and the other rings allow, so mu is too low. Its LED misses flashes, or they vary. "
    "Repair it, and measure the ring again.",
)
TOO_FEW_EMPTY = Flag(
    code="light_differs",
    severity="doubtful",
    message="The light or its trigger is at fault: this point has fewer empty triggers than the "
    "rest of its spectrum and its scan allow, so mu is too high. Check that every flash is "
    "recorded, whatever its signal, and measure the point again.",
)
SHAPE_DIFFERS = Flag(
    code="shape_differs",
    severity="note",
    message="The pulses or the noise at this point are unlike those of its scan, so its own "
    "result stands. Compare its spectrum with a neighbour's.",
)


def gain_differs(ratio: float) -> Flag:
    return Flag(
        code="gain_differs",
        severity="note",
        message=f"The gain here is {ratio:.2f} times what the neighbours suggest. mu allows for "
        "that. If the voltage was steady, it is a defect of the tube: see the gain map.",
    )


def too_many_empty(missed_share: float) -> Flag:
    return Flag(
        code="light_differs",
        severity="doubtful",
        message="The light is at fault: this point has more empty triggers than its scan allows, "
        f"as if {missed_share:.0%} of the flashes were missed, or their brightness varied. So mu "
        "is too low. Check the LED and its trigger, and measure the point again.",
    )


NO_BETTER = Flag(
    code="joint_no_gain",
    severity="note",
    message="Together the points leave more open about the smallest pulses than each does alone, "
    "so their own results stand. More light or more points would help, and so would a dark "
    "run where there is none.",
)
TOO_FAINT = Flag(
    code="joint_no_gain",
    severity="note",
    message="In light this faint the empty triggers already tell all that a spectrum holds about "
    "mu, so the points' own results stand. The joint analysis gains most near mu = 3.",
)
NO_COMMON_SHAPE = Flag(
    code="joint_no_gain",
    severity="note",
    message="No one shape of pulse and noise describes the scan's spectra, so their own results "
    "stand. Check that the voltage and the electronics stayed the same.",
)


def too_few_spectra(count: int, fewest: int) -> Flag:
    return Flag(
        code="joint_no_gain",
        severity="note",
        message=f"The joint analysis needs {fewest} good charge spectra of one polarity and unit, "
        f"and the scan has {count} in all. The points' own results stand.",
    )
