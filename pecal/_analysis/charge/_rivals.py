"""Where a spectrum can be read in several ways, each is fitted, and the data choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pecal._analysis.charge import _flags, _piles
from pecal._analysis.charge._aligned_runs import align_runs
from pecal._analysis.charge._light_checks import hints_at_altered_pedestal
from pecal._analysis.charge._misfit import altered_pedestal_misfit, self_triggered_misfit
from pecal._analysis.charge._pedestal_search import Peak, likely_sign, lowest_peak
from pecal._analysis.charge._reading import Reading
from pecal._analysis.charge._run import Run
from pecal._models import Flag

# One reading beats another by this much chi^2, and by this share of what neither explains.
_LEAD, _LEAD_SHARE = 12.0, 0.3
# A reading describes the spectrum up to this chi^2 above its freedom: four standard deviations
# for a hundred cells.
_DESCRIBES = 60.0
# An altered pedestal must gain this much chi^2 on the same cells: four standard deviations.
_PRICE_OF_ALTERING = 16.0
# Two readings differ where their mu do by this many errors.
_DISTINCT = 3.0
# A peak within this share of a photoelectron of 1, 2 or 3 of them from zero may be one of those.
_COINCIDENCE, _MOST_HIDDEN_PEAKS = 0.15, 3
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
        return Choice(first, _faulty_rivals(first))
    signs = [sign] if stated_sign else [sign, -sign]
    best, tied = _best(first, list(_rivals(spectra, first, signs, piles, stuck)))
    if _ends_in_stuck_pile(best):
        best = spectra.read(best.runs.sign, piles)
    if tied:
        return Choice(best, [_flags.ambiguous(tied.fit.mu, tied.runs.sign)])
    return Choice(best, _faulty_rivals(best))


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
        but_top = [pile for pile in piles if not (pile.is_highest if sign > 0 else pile.is_lowest)]
        if but_top != stuck:
            yield spectra.read(sign, but_top)
    if not first.is_beyond_doubt and first.content != "cut_pedestal":
        yield from map(first.centred_on, _other_peaks(first))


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
        if (_drops_more(rival, first) or rival.shows_pedestal) and math.isfinite(rival.misfit)
    ]
    if not serious:
        return first, None
    leader = min(serious, key=lambda rival: rival.misfit)
    is_beaten = _leads(leader.misfit, first.misfit)
    if not first.shows_pedestal and leader.shows_pedestal and leader.misfit < _DESCRIBES:
        # A reading that shows no pedestal yields to one that does, unless it fits clearly better.
        is_beaten = not _leads(first.misfit, leader.misfit)
    best = leader if is_beaten else first
    if best.content != "pulses":
        return best, None
    others = (each for each in (first, *serious) if each.shows_pedestal and _differ(each, best))
    tied = (
        each
        for each in others
        if not _drops_more(each, best) and not _leads(best.misfit, each.misfit)
    )
    return best, next(tied, None)


def _leads(misfit: float, other: float) -> bool:
    """Readings have different cells, so a misfit below none is only luck."""
    return other > _LEAD + (1 + _LEAD_SHARE) * max(misfit, 0)


def _drops_more(one: Reading, other: Reading) -> bool:
    return one.runs.lit.stuck > other.runs.lit.stuck


def _differ(one: Reading, other: Reading) -> bool:
    error = min(one.fit.sigma, other.fit.sigma)
    return one.runs.sign != other.runs.sign or abs(one.fit.mu - other.fit.mu) > _DISTINCT * error


def _ends_in_stuck_pile(reading: Reading) -> bool:
    lit = reading.runs.lit
    if not lit.clipped or reading.content != "pulses":
        return False
    end = float(lit.edges[-1])
    return lit.between(end - _GAP * reading.fit.peak, end) < _IN_GAP * lit.clipped


def _faulty_rivals(reading: Reading) -> list[Flag]:
    """Readings in which the run is not what it should be. They are fitted only on a hint."""
    if reading.content != "pulses":
        return []
    return _if_self_triggered(reading) or _if_pedestal_altered(reading)


def _if_self_triggered(reading: Reading) -> list[Flag]:
    """The pedestal lay at zero charge, and was never recorded.

    An offset only suggests this reading. It counts if it fits the spectrum as well as the other.
    """
    runs, fit = reading.runs, reading.fit
    from_zero = (fit.centre - runs.zero) / fit.peak
    hidden = round(from_zero)
    if runs.dark or not 1 <= hidden <= _MOST_HIDDEN_PEAKS or abs(from_zero - hidden) > _COINCIDENCE:
        return []
    misfit = self_triggered_misfit(runs, fit, reading.clipped, hidden)
    return [] if _leads(reading.misfit, misfit) else [_flags.SELF_TRIGGERED]


def _if_pedestal_altered(reading: Reading) -> list[Flag]:
    """Triggers without a flash were added to the pedestal, or empty ones were dropped from it.

    It counts only if it fits clearly better, and gives another mu.
    """
    runs, fit = reading.runs, reading.fit
    if not hints_at_altered_pedestal(runs, fit, reading.moments, reading.negative_pulses):
        return []
    misfit, missed, mu = altered_pedestal_misfit(runs, fit, reading.clipped)
    gain = reading.misfit - misfit - _LEAD_SHARE * max(misfit, 0)
    if not gain > _PRICE_OF_ALTERING or abs(mu - fit.mu) < _DISTINCT * fit.sigma:
        return []
    if missed < 0:
        return [_flags.TOO_LITTLE_CHARGE]
    return [_flags.missed_flashes(missed)] if misfit < _DESCRIBES else []
