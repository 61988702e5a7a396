"""The domains of the formulas' arguments. Each test is written so that NaN fails it."""

import math

from pecal._models import InputError


def checked_count(name: str, count: float, triggers: float) -> float:
    """The count, or 0 for less than one event, where the bias correction would outgrow mu."""
    if not 1 <= triggers < math.inf:
        raise InputError(f"triggers must be at least 1 and finite, not {triggers}")
    if not 0 <= count <= triggers:
        raise InputError(f"{name} ({count}) must lie between 0 and triggers ({triggers})")
    return count if count >= 1 else 0


def check_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value}")


def check_non_negative(name: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(f"{name} must be finite and not negative, not {value}")


def check_peak(name: str, peak: float, lowest: int = 0) -> None:
    if not (peak >= lowest and float(peak).is_integer()):
        raise InputError(f"{name} must be a whole number from {lowest}, not {peak}")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not {level}")


def check_branch(branch: str) -> None:
    if branch not in ("low", "high"):
        raise InputError(f"branch must be 'low' or 'high', not {branch!r}")
