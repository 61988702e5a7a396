"""What can be wrong with a gate, and what to do about it."""

from pecal._models import Flag, Severity
from pecal.waveforms._outside import Loss
from pecal.waveforms._timing import Gate

NO_PULSE = "no_pulse"
PULSE_OUTSIDE_GATE = "pulse_outside_gate"

_NOTED_LOSS = 0.03
# Any tube delivers a few per cent of its photoelectrons late, off the first dynode.
_DOUBTFUL_PHOTOELECTRONS = 0.05
_DOUBTFUL_CHARGE = 0.3
_NEARLY_ALL = 0.98


def no_pulse() -> Flag:
    message = "the waveforms show no light at a fixed time, so the gate is a guess. Give --gate"
    return Flag(code=NO_PULSE, message=message, severity="doubtful")


def of_loss(loss: Loss, gate: Gate, pulse: Gate) -> list[Flag]:
    place = f"{pulse[0]:g}:{pulse[1]:g} ns"
    if loss.share >= _NEARLY_ALL:
        message = f"the pulse lies at {place}, outside the gate. Give that as --gate, or none"
        return [Flag(code=PULSE_OUTSIDE_GATE, message=message, severity="doubtful")]
    if loss.share < _NOTED_LOSS:
        return []
    lowers_mu = loss.photoelectrons > loss.share / 2
    is_grave = loss.photoelectrons > _DOUBTFUL_PHOTOELECTRONS or loss.share > _DOUBTFUL_CHARGE
    remedy = (
        "Give a longer --gate, or look for the source of the late light"
        if gate[0] <= pulse[0] and pulse[1] <= gate[1]
        else f"The pulse spans {place}; give that as --gate"
    )
    message = (
        f"{100 * loss.share:.0f} % of the light lies outside the gate {gate[0]:g}:{gate[1]:g} ns, "
        f"which lowers {'mu' if lowers_mu else 'the gain'}. {remedy}"
    )
    severity: Severity = "doubtful" if is_grave else "note"
    return [Flag(code="light_outside_gate", message=message, severity=severity)]


def too_bright(pulse: Gate) -> Flag:
    message = (
        f"every event holds a large pulse at {pulse[0]:g}:{pulse[1]:g} ns, as from many "
        "photoelectrons. Lower the light. If the pulse is pickup, give the light's place as --gate"
    )
    return Flag(code="too_bright", message=message, severity="doubtful")


def unexplained(ns: float) -> Flag:
    message = (
        f"every event holds the same large pulse at {ns:.0f} ns: pickup, or light that saturates. "
        "Do not raise the light until you know. If it is pickup, give the light's place as --gate"
    )
    return Flag(code="light_unexplained", message=message, severity="doubtful")
