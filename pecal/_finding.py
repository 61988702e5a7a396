"""What every estimator hands to the LED advice."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pecal._result import Estimate, Flag, Quality


@dataclass(frozen=True)
class Finding:
    estimate: Estimate
    mu_opt: float
    band: tuple[float, float]
    # "follow_mu": steer by mu, or by its interval where mu is only a limit.
    # "too_bright", "too_dim": there is no usable mu, but the direction is known.
    # "not_the_problem": changing the light would not help.
    light: Literal["follow_mu", "too_bright", "too_dim", "not_the_problem"] = "follow_mu"


def quality_of(flags: Iterable[Flag]) -> Quality:
    severities = {flag.severity for flag in flags}
    if "unusable" in severities:
        return "unusable"
    return "doubtful" if "doubtful" in severities else "good"
