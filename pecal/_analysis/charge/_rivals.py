"""Where a spectrum can be read in several ways, each is fitted, and the data choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pecal._analysis.charge import _fault_flags, _piles
from pecal._analysis.charge._aligned_runs import align_runs
from pecal._analysis.charge._faulty_rivals import faulty_rivals
from pecal._analysis.charge._misfit import DESCRIBES, leads
from pecal._analysis.charge._pedestal_search import Peak, likely_sign, lowest_peak
from pecal._analysis.charge._reading import Reading
from pecal._analysis.charge._run import Run
from pecal._models import Flag

# In a run this long, the model's own shortcomings show.
_LONG_RUN = 100_000
# A larger share of the triggers counts as stuck only if the rest shows a pedestal of its own.
_FEW_STUCK = 0.1
# Two readings differ where their mu do by this many errors.
_DISTINCT = 3.0
# In widths: where a peak has ended, and from where on a shoulder is not the same peak.
_PEAK_END, _APART = 3.0, 0.5
# Saturation continues a spectrum. A pile is stuck instead where the stretch of this many
# photoelectrons below it holds under this share of its triggers.
_GAP, _IN_GAP = 1.5, 0.05


class Choice(NamedTuple):
    reading: Reading
    flags: list[Flag]


@dataclass(frozen=True)
class _Spectra:
    """The runs as they were sent."""

    lit: Run
    dark: Run | None
    stated_clipped: int

    def read(self, sign: int, stuck: list[_piles.Pile]) -> Reading:
        lit, dark = _piles.without(self.lit, stuck), self.dark
        if sign < 0:
            lit, dark = lit.mirrored(), dark and dark.mirrored()
        return Reading(align_runs(_piles.with_top_clipped(lit), dark, sign), self.stated_clipped)


def choose(lit: Run, dark: Run | None, stated_sign: int | None, stated_clipped: int) -> Choice:
    """The likeliest reading is fitted first, and stands alone unless there is reason for doubt."""
    spectra = _Spectra(lit, dark and _piles.without_stuck(dark), stated_clipped)
    piles = _piles.piles_of(lit)
    sign, is_sure = (stated_sign, True) if stated_sign else likely_sign(lit, spectra.dark)
    # Amid charges that all differ, nothing but a stuck reading repeats one.
    stuck = [pile for pile in piles if not (lit.binned or pile.is_lowest or pile.is_highest)]
    first = spectra.read(sign, stuck)
    if is_sure and piles == stuck and first.is_beyond_doubt:
        return Choice(first, faulty_rivals(first))
    signs = [sign] if stated_sign else [sign, -sign]
    best, tied = _best(first, list(_rivals(spectra, first, signs, piles, stuck)))
    if _ends_in_stuck_pile(best):
        best = spectra.read(best.runs.sign, piles)
    elif _starts_with_stuck_pile(best):
        best = spectra.read(best.runs.sign, _but_top(piles, best.runs.sign))
    if tied:
        return Choice(best, [_fault_flags.ambiguous(tied.fit.mu, tied.runs.sign)])
    if (
        best is not first
        and not best.runs.dark
        and best.content == "pulses"
        and not _is_proven(best, first)
    ):
        return Choice(best, [_fault_flags.UNPROVEN_PEDESTAL])
    return Choice(best, faulty_rivals(best))


def _rivals(
    spectra: _Spectra,
    first: Reading,
    signs: list[int],
    piles: list[_piles.Pile],
    stuck: list[_piles.Pile],
) -> Iterator[Reading]:
    for sign in signs:
        reading = first if sign == first.runs.sign else spectra.read(sign, stuck)
        if reading is not first:
            yield reading
        if (but_top := _but_top(piles, sign)) != stuck:
            yield spectra.read(sign, but_top)
    if not first.is_beyond_doubt and first.content != "cut_pedestal":
        yield from map(first.centred_on, _other_peaks(first))


def _but_top(piles: list[_piles.Pile], sign: int) -> list[_piles.Pile]:
    return [pile for pile in piles if not (pile.is_highest if sign > 0 else pile.is_lowest)]


def _other_peaks(reading: Reading) -> Iterator[Peak]:
    """The next peak up, a shoulder on the rising edge, and a peak too small to have been found."""
    runs, lit = reading.runs, reading.runs.lit
    if higher := lowest_peak(lit.above(_PEAK_END)):
        yield higher
    if runs.dark:
        return
    if (shoulder := lowest_peak(lit, or_shoulder=True)) and shoulder.position < -_APART:
        yield shoulder
    if reading.content in ("pulses", "no_pedestal"):
        fit = reading.fit
        if lit.below(fit.centre - fit.peak) > 1:
            yield Peak(fit.centre - fit.peak, fit.width)


def _best(first: Reading, rivals: list[Reading]) -> tuple[Reading, Reading | None]:
    """The reading that the data favour, and a different one that they cannot rule out."""
    # Noise that is wide enough fits any smooth hump, which is no reason to turn a spectrum over.
    serious = [
        rival
        for rival in rivals
        if (rival.shows_pedestal or (_drops_more(rival, first) and _drops_few(rival)))
        and math.isfinite(rival.misfit)
    ]
    if not serious:
        return first, None
    leader = min(serious, key=lambda rival: rival.misfit)
    is_beaten = leads(leader.misfit, first.misfit)
    if not first.shows_pedestal and leader.shows_pedestal and leader.misfit < DESCRIBES:
        # A reading that shows no pedestal yields to one that does, unless it fits clearly better.
        is_beaten = not leads(first.misfit, leader.misfit)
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


def _is_proven(rival: Reading, first: Reading) -> bool:
    """A rival that only fits less badly, or that has no valley, is not yet right."""
    is_same = rival.runs.sign == first.runs.sign and not _differ(rival, first)
    return is_same or (
        rival.has_valley and (rival.misfit < DESCRIBES or rival.runs.lit.triggers > _LONG_RUN)
    )


def _drops_more(one: Reading, other: Reading) -> bool:
    return one.runs.lit.stuck > other.runs.lit.stuck


def _drops_few(reading: Reading) -> bool:
    return reading.runs.lit.stuck < _FEW_STUCK * reading.runs.lit.triggers


def _differ(one: Reading, other: Reading) -> bool:
    error = min(one.fit.sigma, other.fit.sigma)
    return one.runs.sign != other.runs.sign or abs(one.fit.mu - other.fit.mu) > _DISTINCT * error


def _starts_with_stuck_pile(reading: Reading) -> bool:
    """A pile well below the pedestal may be too small to spoil the fit, but is still stuck."""
    lit = reading.runs.lit
    if reading.content != "pulses" or not (piles := _piles.piles_of(lit)):
        return False
    return piles[0].is_lowest and bool(lit.edges[piles[0].at + 1] < -2 * _PEAK_END)


def _ends_in_stuck_pile(reading: Reading) -> bool:
    lit = reading.runs.lit
    if not lit.clipped or reading.content != "pulses":
        return False
    end = float(lit.edges[-1])
    return lit.between(end - _GAP * reading.fit.peak, end) < _IN_GAP * lit.clipped
