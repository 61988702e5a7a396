"""Whether the share of empty triggers stays the same along a run, or among pooled runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis._analysed_run import AnalysedRun, with_fields, with_flags
from pecal._analysis._tolerances import FALSE_ALARM, INTERVAL_SIGMAS, NEGLIGIBLE
from pecal._models import Estimate, Flag, Floats, Interval, Severity, Timeline

# Stretches are sought among at most this many blocks.
_MOST_BLOCKS = 48
# A timeline is stored with every point: at most this many blocks, of at least this many triggers.
_MOST_DRAWN, _FEWEST_DRAWN = 20, 100
# One side of a change is dark if it has under this share of the other's light, and under this mu.
_DARK_SHARE, _DARK = 0.25, 0.3
# Overlapping stretches are not independent; simulation puts their effective number at this share.
_INDEPENDENT = 0.4
# A fault is only noted while it moves mu by less than this share of its error. From this share of
# mu on, advice could point the wrong way.
_HARMLESS, _MISLEADING = 1 / 3, 0.1
# The blocks' mu is scaled to the result by at most this factor.
_MOST_SCALING = 2.0


class Tally(NamedTuple):
    """How many triggers, and how many empty ones, came before each border between blocks."""

    triggers: Floats
    empty: Floats

    @classmethod
    def of_blocks(cls, triggers: Sequence[int], empty: Sequence[float]) -> "Tally":
        return cls(np.cumsum([0.0, *triggers]), np.cumsum([0.0, *empty]))

    def merged(self, blocks: int) -> "Tally":
        last = len(self.triggers) - 1
        borders = np.rint(np.linspace(0, last, min(blocks, last) + 1)).astype(np.intp)
        return Tally(self.triggers[borders], self.empty[borders])


class Stretch(NamedTuple):
    """The triggers after the first `start`, up to and including number `stop`."""

    start: int
    stop: int

    def __str__(self) -> str:
        return f"{self.start + 1} to {self.stop}"


class Fault(NamedTuple):
    flag: Flag
    # How far it moves mu, as a share of mu.
    effect: float = 0.0
    stretches: tuple[Stretch, ...] = ()


def mean_of(empty: float, triggers: float) -> float:
    return math.log(max(triggers, 1) / max(empty, 0.5))


def deviance(empty: Floats, triggers: Floats, share: float) -> Floats:
    """Twice the log-likelihood that each count gains from a share of its own."""
    of_empty = special.rel_entr(np.maximum(empty, 0), triggers * share)
    others = special.rel_entr(np.maximum(triggers - empty, 0), triggers * (1 - share))
    return np.asarray(2 * (of_empty + others))


def threshold(trials: float) -> float:
    """The deviance that chance exceeds in any of `trials` tests once in 1/FALSE_ALARM runs."""
    return float(special.chdtri(1, FALSE_ALARM / max(trials, 1)))


def odd_stretch(tally: Tally) -> tuple[Stretch, float] | None:
    """The consecutive blocks that differ most from the rest, if beyond chance, and the deviance."""
    triggers, empty = tally.merged(_MOST_BLOCKS)
    total, share = triggers[-1], empty[-1] / triggers[-1]
    if not 0 < share < 1 or len(triggers) < 3:
        return None
    inside, of_inside = np.maximum(triggers - triggers[:, None], 0), empty - empty[:, None]
    of_inside = np.where(inside > 0, of_inside, 0)
    gains = deviance(of_inside, inside, share)
    gains += deviance(empty[-1] - of_inside, total - inside, share)
    start, stop = divmod(int(np.argmax(gains)), len(triggers))
    if gains[start, stop] < threshold(_INDEPENDENT * len(triggers) * (len(triggers) - 1) / 2):
        return None
    return Stretch(int(triggers[start]), int(triggers[stop])), float(gains[start, stop])


def trend(tally: Tally) -> tuple[float, float]:
    """The deviance of a steady drift, and the rise of mu that it gives over the run."""
    sizes, empty = np.diff(tally.triggers), np.diff(tally.empty)
    total, share = tally.triggers[-1], tally.empty[-1] / tally.triggers[-1]
    times = (tally.triggers[1:] - sizes / 2) / total - 0.5
    spread = float(sizes @ times**2)
    if not 0 < share < 1 or not spread:
        return 0.0, 0.0
    slope = float(empty @ times) / spread
    return slope**2 * spread / (share * (1 - share)), -slope / share


def severity_of(shift: float, estimate: Estimate) -> Severity:
    """For a fault that moves mu by `shift`."""
    harmless = max(_HARMLESS * (estimate.sigma or 0.0), NEGLIGIBLE * (estimate.mu or 0.0))
    return "note" if abs(shift) < harmless else "doubtful"


def suspects(tally: Tally, stretch: Stretch, *, of_light: bool = True) -> tuple[Stretch, ...]:
    """The stretch or the rest: a dark one, or else the later, unless the earlier is short."""
    total = int(tally.triggers[-1])
    start, stop = stretch
    rest = tuple(Stretch(*ends) for ends in ((0, start), (stop, total)) if ends[0] < ends[1])
    inside, outside = means(tally, (stretch,))
    if of_light and min(inside, outside) < min(_DARK_SHARE * max(inside, outside), _DARK):
        return (stretch,) if inside < outside else rest
    early, late = (rest, (stretch,)) if start else ((stretch,), rest)
    return early if sum(stop - start for start, stop in early) < total / 3 else late


def means(tally: Tally, stretches: tuple[Stretch, ...]) -> tuple[float, float]:
    """-ln of the empty share, within the stretches and outside them."""
    triggers = sum(stop - start for start, stop in stretches)
    empty = float(np.diff(np.interp(stretches, *tally)).sum())
    return mean_of(empty, triggers), mean_of(tally.empty[-1] - empty, tally.triggers[-1] - triggers)


def named(stretches: tuple[Stretch, ...]) -> str:
    return "triggers " + ", ".join(map(str, sorted(stretches)))


def pool_fault(tally: Tally, estimate: Estimate) -> Fault | None:
    """For runs that were pooled, each a block."""
    if (found := odd_stretch(tally)) is None:
        return None
    stretches = suspects(tally, found[0])
    inside, outside = means(tally, stretches)
    whole = mean_of(tally.empty[-1], tally.triggers[-1])
    flag = Flag(
        code="pool_disagrees",
        severity=severity_of(outside - whole, estimate),
        message=f"The pooled runs disagree: {named(stretches)} hold "
        f"{'fewer' if inside < outside else 'more'} pulses than the others, so the light, the "
        "baseline or the tube changed. Measure the point again without accumulate.",
    )
    return Fault(flag, abs(outside / whole - 1), stretches)


def with_timeline(
    analysed: AnalysedRun,
    tally: Tally,
    faults: list[Fault],
    baseline: list[float | None] | None = None,
    noise: float = 0.0,
) -> AnalysedRun:
    """`noise` is -ln of the share of triggers that count as empty without the LED."""
    estimate, drawn = analysed.estimate, tally.merged(drawn_blocks(tally))
    net = mean_of(tally.empty[-1], tally.triggers[-1]) - noise
    scale = estimate.mu / net if estimate.mu and net > 0 else 1.0
    scale = min(max(scale, 1 / _MOST_SCALING), _MOST_SCALING)
    blocks = list(zip(np.diff(drawn.empty).tolist(), np.diff(drawn.triggers).tolist(), strict=True))
    timeline = Timeline(
        ends=drawn.triggers[1:].astype(int).tolist(),
        mu=[round(scale * (mean_of(k, n) - noise), 3) if k >= 1 else None for k, n in blocks],
        sigma=[
            round(scale * math.sqrt(max(n - k, 1) / (n * k)), 3) if k >= 1 else None
            for k, n in blocks
        ],
        baseline=baseline,
        suspect=sorted((start + 1, stop) for fault in faults for start, stop in fault.stretches),
    )
    analysed = with_flags(
        with_fields(analysed, timeline=timeline), [fault.flag for fault in faults]
    )
    analysed = _widened(analysed, math.hypot(*(fault.effect for fault in faults)))
    misleads = any(fault.effect > _MISLEADING for fault in faults)
    return replace(analysed, light="not_the_problem") if misleads else analysed


def _widened(analysed: AnalysedRun, effect: float) -> AnalysedRun:
    """With a share of mu as a further systematic error. What has no bound is in the flags alone."""
    estimate = analysed.estimate
    mu, interval = estimate.mu, estimate.interval
    if not 0 < effect < 1 or not mu or interval is None or interval.high is None:
        return analysed
    more = INTERVAL_SIGMAS * effect * mu
    down, up = math.hypot(mu - interval.low, more), math.hypot(interval.high - mu, more)
    sigma_syst = math.hypot(estimate.sigma_syst or 0.0, effect * mu)
    return with_fields(
        analysed, sigma_syst=sigma_syst, interval=Interval(low=mu - down, high=mu + up)
    )


def drawn_blocks(tally: Tally) -> int:
    return min(max(int(tally.triggers[-1]) // _FEWEST_DRAWN, 2), _MOST_DRAWN)
