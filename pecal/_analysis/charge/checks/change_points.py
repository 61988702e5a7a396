"""Stretches of a list of charges in which the light or the baseline is not that of the rest."""

import math

import numpy as np

from pecal._analysis._tolerances import FALSE_ALARM
from pecal._analysis.charge.checks.autocorrelation import Marks
from pecal._analysis.charge.prepare.pedestal_search import Peak, central_peak, lowest_peak
from pecal._analysis.charge.prepare.run import run_of_charges
from pecal._analysis.counts import steadiness
from pecal._models import Estimate, Flag, Floats

_MOST_STRETCHES = 5
# A short stretch is sought as one that keeps this share of the lit, or of the empty, triggers.
_LEFT = 0.05
# In pedestal widths: a step of the baseline that deserves a note, and one that splits the pedestal.
_NOTABLE_STEP, _SPLITTING_STEP = 0.3, 1.5
# From this share of a photoelectron on, a step passes for small pulses.
_HARMFUL_STEP = 0.08
# Two peaks can both be the pedestal if their widths are within this factor.
_ALIKE = 2.5
# A stretch has two more parameters than a drift, and must gain this much more deviance.
_PRICE_OF_STRETCH = 8.0


def tally_of(marks: Marks) -> steadiness.Tally:
    return steadiness.Tally(np.arange(len(marks) + 1.0), np.append(0.0, np.cumsum(marks)))


def _likeliest(
    tally: steadiness.Tally, inside: float, outside: float
) -> tuple[steadiness.Stretch, float]:
    """The stretch whose marks best fit the share `inside`, and its log-likelihood ratio (CUSUM)."""
    of_unmarked = math.log((1 - inside) / (1 - outside))
    walk = tally.empty * (math.log(inside / outside) - of_unmarked) + tally.triggers * of_unmarked
    rise = walk - np.minimum.accumulate(walk)
    stop = int(np.argmax(rise))
    return steadiness.Stretch(int(np.argmin(walk[: stop + 1])), stop), float(rise[stop])


def _odd_stretch(marks: Marks) -> tuple[steadiness.Stretch, float] | None:
    """To the trigger, with its deviance. Blocks find a long mild one, and CUSUM a short gap."""
    tally, total, share = tally_of(marks), len(marks), float(marks.mean()) if marks.size else 0.0
    if not 0 < share < 1:
        return None
    if found := steadiness.odd_stretch(tally):
        (start, stop), gain = found
        marked = tally.empty[stop] - tally.empty[start]
        inside = (marked + 0.5) / (stop - start + 1)
        outside = (tally.empty[-1] - marked + 0.5) / (total - stop + start + 1)
        stretch, _ = _likeliest(tally, inside, outside)
        return (stretch if 0 < stretch.stop - stretch.start < total else found[0]), gain
    for inside in (1 - _LEFT * (1 - share), _LEFT * share):
        stretch, ratio = _likeliest(tally, inside, share)
        if ratio > math.log(total * min(share, 1 - share) / FALSE_ALARM):
            return stretch, 2 * ratio
    return None


def _reaching_ends(stretch: steadiness.Stretch, marks: Marks) -> steadiness.Stretch:
    """A stretch reaches an end of the run, unless the triggers between speak against it."""
    start, stop = stretch
    share = (marks[start:stop].sum() + 0.5) / (stop - start + 1)
    ends = marks[:start], marks[stop:]
    marked, sizes = np.array([[end.sum(), end.size] for end in ends], dtype=np.float64).T
    before, after = steadiness.deviance(marked, sizes, share) < _PRICE_OF_STRETCH
    if before and after:
        return stretch
    return steadiness.Stretch(0 if before else start, len(marks) if after else stop)


def mask_of(stretches: tuple[steadiness.Stretch, ...], total: int) -> Marks:
    mask = np.zeros(total, dtype=np.bool_)
    for start, stop in stretches:
        mask[start:stop] = True
    return mask


def _odd_stretches(marks: Marks, *, of_light: bool) -> tuple[tuple[steadiness.Stretch, ...], float]:
    """Each is sought in what the earlier ones leave. The deviance is the first's."""
    is_odd, gains = np.zeros(len(marks), dtype=np.bool_), []
    for _ in range(_MOST_STRETCHES):
        left = np.flatnonzero(~is_odd)
        if (found := _odd_stretch(marks[left])) is None:
            break
        stretch = _reaching_ends(found[0], marks[left])
        blamed = steadiness.suspects(tally_of(marks[left]), stretch, of_light=of_light)
        is_odd[left[mask_of(blamed, len(left))]] = True
        gains.append(found[1])
    if not gains:
        return (), 0.0
    borders = np.flatnonzero(np.diff(is_odd, prepend=False, append=False)).reshape(-1, 2)
    return tuple(steadiness.Stretch(*ends) for ends in borders.tolist()), gains[0]


def change_of_light(
    charges: Floats, is_empty: Marks, estimate: Estimate, unit: float
) -> steadiness.Fault | None:
    """A baseline that leaves the pedestal's window empties it too, and is told apart here."""
    tally = tally_of(is_empty)
    stretches, gain = _odd_stretches(is_empty, of_light=True)
    if stretches and (moved := _baseline_step(charges, stretches, unit)):
        return moved
    whole = steadiness.mean_of(tally.empty[-1], len(charges))
    of_drift, rise = steadiness.trend(tally)
    if of_drift > max(steadiness.threshold(1), gain - _PRICE_OF_STRETCH):
        way = "rises" if rise > 0 else "falls"
        what = f"{way} by about {abs(rise):.2g} in mu from trigger 1 to {len(charges)}"
        shift, stretches, what_to_do = rise / 2, (), "Let the LED warm up"
    elif stretches:
        inside, outside = steadiness.means(tally, stretches)
        what = (
            f"changes: {steadiness.named(stretches)} give a mu of about {inside:.2g}, "
            f"and the others {outside:.2g}"
        )
        shift, what_to_do = outside - whole, "Check the LED's driver, its trigger and the baseline"
    else:
        return None
    flag = Flag(
        code="unsteady_light",
        severity=steadiness.severity_of(shift, estimate),
        message=f"The light {what}. {what_to_do}, and measure again.",
    )
    return steadiness.Fault(flag, abs(shift) / whole, stretches)


def change_of_baseline(
    charges: Floats, is_empty: Marks, unit: float, peak: float
) -> steadiness.Fault | None:
    """Within the pedestal's window: the empty triggers of a stretch lie on one side of the rest."""
    empty = np.flatnonzero(is_empty)
    if not empty.size:
        return None
    among_empty, _ = _odd_stretches(charges[empty] < np.median(charges[empty]), of_light=False)
    borders = [0, *empty[1:].tolist(), len(charges)]
    stretches = tuple(
        steadiness.Stretch(borders[start], borders[stop]) for start, stop in among_empty
    )
    if not stretches:
        return None
    is_odd = mask_of(stretches[:1], len(charges))
    is_steady = ~mask_of(stretches, len(charges))
    odd, steady = charges[is_empty & is_odd], charges[is_empty & is_steady]
    return _step(
        stretches,
        central_peak(run_of_charges(odd)),
        central_peak(run_of_charges(steady)),
        unit,
        peak,
    )


def _baseline_step(
    charges: Floats, stretches: tuple[steadiness.Stretch, ...], unit: float
) -> steadiness.Fault | None:
    longest = max(stretches, key=lambda each: each.stop - each.start)
    parts = charges[slice(*longest)], charges[~mask_of(stretches, len(charges))]
    odd, steady = (lowest_peak(run_of_charges(part)) for part in parts)
    if (
        odd is None
        or steady is None
        or max(odd.width, steady.width) > _ALIKE * min(odd.width, steady.width)
    ):
        return None
    is_split = abs(odd.position - steady.position) >= _SPLITTING_STEP * steady.width
    return _step(stretches, odd, steady, unit, math.inf) if is_split else None


def _step(
    stretches: tuple[steadiness.Stretch, ...], odd: Peak, steady: Peak, unit: float, peak: float
) -> steadiness.Fault | None:
    """`unit` takes a charge to the sender's axis, and `peak` is one photoelectron."""
    step = odd.position - steady.position
    widths = abs(step) / steady.width
    if widths < _NOTABLE_STEP:
        return None
    is_harmful = widths >= _SPLITTING_STEP or abs(step) >= _HARMFUL_STEP * peak
    flag = Flag(
        code="baseline_moved",
        severity="doubtful" if is_harmful else "note",
        message=f"The baseline steps or drifts during the run: in {steadiness.named(stretches)} "
        f"the pedestal lies {step * unit:+.2g} from the others', or {widths:.1f} of its widths. "
        "Take the baseline from each waveform, or let the electronics settle.",
    )
    return steadiness.Fault(flag, float(is_harmful), stretches)
