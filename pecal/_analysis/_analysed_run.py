"""What every estimator hands to the LED advice."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pecal._models import Estimate, Flag, Quality

# "follow_mu": steer by mu, or by its interval where mu is only a limit.
# "too_bright", "too_dim": there is no usable mu, but the direction is known.
# "not_the_problem": changing the light would not help.
Light = Literal["follow_mu", "too_bright", "too_dim", "not_the_problem"]


@dataclass(frozen=True)
class AnalysedRun:
    estimate: Estimate
    mu_opt: float
    band: tuple[float, float]
    light: Light = "follow_mu"


def quality_of(flags: Iterable[Flag]) -> Quality:
    severities = {flag.severity for flag in flags}
    if "unusable" in severities:
        return "unusable"
    return "doubtful" if "doubtful" in severities else "good"


def with_flags(analysed: AnalysedRun, more: Sequence[Flag]) -> AnalysedRun:
    if not more:
        return analysed
    flags = [*analysed.estimate.flags, *more]
    # Beside a large pulse, "raise the light" could harm the tube.
    if any(flag.code in ("too_bright", "light_unexplained") for flag in more):
        flags = [flag for flag in flags if flag.code != "no_light"]
    return with_fields(analysed, flags=flags, quality=quality_of(flags))


def with_fields(analysed: AnalysedRun, **fields: object) -> AnalysedRun:
    return replace(analysed, estimate=analysed.estimate.model_copy(update=fields))
