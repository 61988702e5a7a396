"""Where a spectrum can be read in several ways, each is fitted, and the data choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pecal._analysis._tolerances import EVIDENT
from pecal._analysis.charge import _fault_flags
from pecal._analysis.charge._hypothesis import DESCRIBES, Hypothesis, leads
from pecal._analysis.charge.checks.faults import faults_of
from pecal._analysis.charge.prepare import equal_charges
from pecal._analysis.charge.prepare.aligned_runs import align_runs
from pecal._analysis.charge.prepare.pedestal_search import Peak, likely_sign, lowest_peak
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._models import Flag

# In a run this long, the model's own shortcomings show.
_LONG_RUN = 100_000
# A larger share of the triggers counts as stuck only if the rest shows a pedestal of its own.
_FEW_STUCK = 0.1
# In widths: where a peak has ended, and from where on a shoulder is not the same peak.
_PEAK_END, _APART = 3.0, 0.5
# Saturation continues a spectrum. A pile is stuck instead where the stretch of this many
# photoelectrons below it holds under this share of its triggers.
_GAP, _IN_GAP = 1.5, 0.05


class Choice(NamedTuple):
    hypothesis: Hypothesis
    flags: list[Flag]


@dataclass(frozen=True)
class _Spectra:
    """The runs as they were sent."""

    lit: ChargeRun
    dark: ChargeRun | None
    stated_clipped: int

    def read(self, sign: int, stuck: list[equal_charges.Pile]) -> Hypothesis:
        lit, dark = equal_charges.without(self.lit, stuck), self.dark
        if sign < 0:
            lit, dark = lit.mirrored(), dark and dark.mirrored()
        return Hypothesis(
            align_runs(equal_charges.with_top_clipped(lit), dark, sign), self.stated_clipped
        )


def choose(
    lit: ChargeRun, dark: ChargeRun | None, stated_sign: int | None, stated_clipped: int
) -> Choice:
    """The likeliest hypothesis is fitted first, and stands alone unless it is in doubt."""
    spectra = _Spectra(lit, dark and equal_charges.without_stuck(dark), stated_clipped)
    piles = equal_charges.piles_of(lit)
    sign, is_sure = (stated_sign, True) if stated_sign else likely_sign(lit, spectra.dark)
    # Amid charges that all differ, nothing but a stuck reading repeats one.
    stuck = [pile for pile in piles if not (lit.binned or pile.is_lowest or pile.is_highest)]
    first = spectra.read(sign, stuck)
    if is_sure and piles == stuck and first.is_beyond_doubt:
        return Choice(first, faults_of(first))
    signs = [sign] if stated_sign else [sign, -sign]
    best, tied = _best(first, list(_alternatives(spectra, first, signs, piles, stuck)))
    if _ends_in_stuck_pile(best):
        best = spectra.read(best.runs.sign, piles)
    elif _starts_with_stuck_pile(best):
        best = spectra.read(best.runs.sign, _but_top(piles, best.runs.sign))
    if tied:
        return Choice(best, [_fault_flags.ambiguous(tied.fit.mu, tied.runs.sign, best.runs.sign)])
    if (
        best is not first
        and not best.runs.dark
        and best.content == "pulses"
        and not _is_proven(best, first)
    ):
        return Choice(best, [_fault_flags.UNPROVEN_PEDESTAL])
    return Choice(best, faults_of(best))


def _alternatives(
    spectra: _Spectra,
    first: Hypothesis,
    signs: list[int],
    piles: list[equal_charges.Pile],
    stuck: list[equal_charges.Pile],
) -> Iterator[Hypothesis]:
    for sign in signs:
        hypothesis = first if sign == first.runs.sign else spectra.read(sign, stuck)
        if hypothesis is not first:
            yield hypothesis
        if (but_top := _but_top(piles, sign)) != stuck:
            yield spectra.read(sign, but_top)
    if not first.is_beyond_doubt and first.content != "cut_pedestal":
        yield from map(first.centred_on, _other_peaks(first))


def _but_top(piles: list[equal_charges.Pile], sign: int) -> list[equal_charges.Pile]:
    return [pile for pile in piles if not (pile.is_highest if sign > 0 else pile.is_lowest)]


def _other_peaks(hypothesis: Hypothesis) -> Iterator[Peak]:
    """The next peak up, a shoulder on the rising edge, and a peak too small to have been found."""
    runs, lit = hypothesis.runs, hypothesis.runs.lit
    if higher := lowest_peak(lit.above(_PEAK_END)):
        yield higher
    if runs.dark:
        return
    if (shoulder := lowest_peak(lit, or_shoulder=True)) and shoulder.position < -_APART:
        yield shoulder
    if hypothesis.content in ("pulses", "no_pedestal"):
        fit = hypothesis.fit
        if lit.below(fit.centre - fit.peak) > 1:
            yield Peak(fit.centre - fit.peak, fit.width)


def _best(
    first: Hypothesis, alternatives: list[Hypothesis]
) -> tuple[Hypothesis, Hypothesis | None]:
    """The hypothesis that the data favour, and a different one that they cannot rule out."""
    # Noise that is wide enough fits any smooth hump, which is no reason to turn a spectrum over.
    serious = [
        other
        for other in alternatives
        if (other.shows_pedestal or _drops_a_few_more(other, first)) and math.isfinite(other.misfit)
    ]
    if not serious:
        return first, None
    leader = min(serious, key=lambda other: other.misfit)
    is_beaten = leads(leader.misfit, first.misfit)
    if not first.shows_pedestal and leader.shows_pedestal and leader.misfit < DESCRIBES:
        # One that shows no pedestal yields to one that does, unless it fits clearly better.
        is_beaten = not leads(first.misfit, leader.misfit)
    if first.shows_pedestal and leader.misfit > DESCRIBES and not _drops_more(leader, first):
        # Fitting less badly is no reason to give up a pedestal for a higher peak.
        is_beaten &= leader.runs.sign != first.runs.sign or leader.runs.origin < first.runs.origin
    best = leader if is_beaten else first
    if best.content != "pulses":
        return best, None
    others = (each for each in (first, *serious) if each.shows_pedestal and _differ(each, best))
    tied = (
        each
        for each in others
        if not _drops_more(each, best) and not leads(best.misfit, each.misfit)
    )
    return best, next(tied, None)


def _is_proven(other: Hypothesis, first: Hypothesis) -> bool:
    """An alternative that only fits less badly, or that has no valley, is not yet right."""
    is_same = other.runs.sign == first.runs.sign and not _differ(other, first)
    return is_same or (
        other.has_valley and (other.misfit < DESCRIBES or other.runs.lit.triggers > _LONG_RUN)
    )


def _drops_more(one: Hypothesis, other: Hypothesis) -> bool:
    return one.runs.lit.stuck > other.runs.lit.stuck


def _drops_a_few_more(one: Hypothesis, other: Hypothesis) -> bool:
    lit, is_same_way = one.runs.lit, one.runs.sign == other.runs.sign
    return is_same_way and other.runs.lit.stuck < lit.stuck < _FEW_STUCK * lit.triggers


def _differ(one: Hypothesis, other: Hypothesis) -> bool:
    error = min(one.fit.sigma, other.fit.sigma)
    return one.runs.sign != other.runs.sign or abs(one.fit.mu - other.fit.mu) > EVIDENT * error


def _starts_with_stuck_pile(hypothesis: Hypothesis) -> bool:
    """A pile well below the pedestal may be too small to spoil the fit, but is still stuck."""
    lit = hypothesis.runs.lit
    if hypothesis.content != "pulses" or not (piles := equal_charges.piles_of(lit)):
        return False
    return piles[0].is_lowest and bool(lit.edges[piles[0].at + 1] < -2 * _PEAK_END)


def _ends_in_stuck_pile(hypothesis: Hypothesis) -> bool:
    lit = hypothesis.runs.lit
    if not lit.clipped or hypothesis.content != "pulses":
        return False
    end = float(lit.edges[-1])
    return lit.between(end - _GAP * hypothesis.fit.peak, end) < _IN_GAP * lit.clipped
