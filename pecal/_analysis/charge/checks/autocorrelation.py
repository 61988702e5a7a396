"""Patterns in the order of the triggers: flashes missed in a rhythm or in bunches, and repeats."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from pecal._analysis._tolerances import FALSE_ALARM
from pecal._analysis.counts import steadiness
from pecal._models import Estimate, Flag, Floats

Marks = NDArray[np.bool_]

# Whole periods are tried up to this length, if the run holds this many of them.
_LONGEST_PERIOD, _FEWEST_PERIODS = 512, 8
# Correlations up to this distance pick the period to test.
_LONGEST_LAG = 8192
# Bunches are sought within these distances.
_REACHES = (1, 4, 16, 64)
# Close pairs are not quite Poisson, and their number is held to this many more trials.
_PAIR_TRIALS = 1000
_MOST_NAMED = 3
# A repeat is a sequence that chance gives twice in under this share of runs, up to this length.
_CHANCE_REPEAT, _LONGEST_SEQUENCE = 1e-8, 256
# Repeats of this share of the triggers are more than a note.
_MANY_REPEATS = 0.005
# Large odd numbers that mix a sequence into one hash.
_MIX, _JOIN = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD1342543DE82EF95)
_WHAT_TO_DO = "Check the LED's driver and its trigger, and measure again."


def rhythm(is_empty: Marks, estimate: Estimate) -> steadiness.Fault | None:
    """Flashes that fail with a period, light that swings with one, or failures in bunches."""
    total, share = len(is_empty), float(is_empty.mean())
    if not 0 < share < 1:
        return None
    size = fft.next_fast_len(total + min(total, _LONGEST_LAG), real=True)
    power = np.abs(fft.rfft(is_empty - share, size)) ** 2
    pairs = fft.irfft(power, size)[: min(total, _LONGEST_LAG)]
    found = (
        _missed_phases(is_empty, pairs)
        or _swing(power[1:] / pairs[0], size, total, share)
        or _bunches(pairs, total, share)
    )
    if found is None:
        return None
    what, shift = found
    severity = steadiness.severity_of(shift, estimate)
    flag = Flag(code="unsteady_light", severity=severity, message=f"{what}. {_WHAT_TO_DO}")
    return steadiness.Fault(flag, shift / -math.log(share))


@lru_cache(maxsize=8)
def _multiples(lags: int, longest: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The multiples of each period from 2 on, one after the other, and where each period starts."""
    each = [np.arange(period, lags, period) for period in range(2, longest + 1)]
    return np.concatenate(each), np.cumsum([0, *map(len, each[:-1])])


def _missed_phases(is_empty: Marks, pairs: Floats) -> tuple[str, float] | None:
    total, share = len(is_empty), float(is_empty.mean())
    longest = min(_LONGEST_PERIOD, total // _FEWEST_PERIODS)
    if longest < 2:
        return None
    multiples, starts = _multiples(len(pairs), longest)
    # Summed over a period's multiples, the correlations give the chi^2 of the run folded by it.
    excess = np.add.reduceat(pairs[multiples], starts) * np.sqrt(np.arange(2, longest + 1))
    period = int(np.argmax(excess)) + 2
    phases = np.arange(total) % period
    empty, triggers = (np.bincount(phases, each).astype(np.float64) for each in (is_empty, None))
    gains = steadiness.deviance(empty, triggers, share) * period / (period - 1)
    is_dim = (gains > steadiness.threshold(longest**2 / 2)) & (empty > share * triggers)
    if not is_dim.any():
        return None
    steady = steadiness.mean_of(empty[~is_dim].sum(), triggers[~is_dim].sum())
    first = (np.flatnonzero(is_dim[phases])[:_MOST_NAMED] + 1).tolist()
    what = (
        f"In every {period} triggers, {is_dim.sum()} {'holds' if is_dim.sum() == 1 else 'hold'} "
        f"too little light: triggers {', '.join(map(str, first))} and so on"
    )
    return what, steady + math.log(share)


def _shift_of(variance: float, share: float) -> float:
    """What missed flashes take from mu, if they give the chance of no pulse this variance."""
    return variance / (share * (1 - share))


def _swing(power: Floats, size: int, total: int, share: float) -> tuple[str, float] | None:
    """`power` is in units of its mean, in which chance gives an exponential."""
    peak = int(np.argmax(power))
    if power[peak] < math.log(total / FALSE_ALARM):
        return None
    variance = 2 * power[peak] * share * (1 - share) / total
    what = f"The light swings with a period of about {size / (peak + 1):.4g} triggers"
    return what, _shift_of(variance, share)


def _bunches(pairs: Floats, total: int, share: float) -> tuple[str, float] | None:
    for reach in _REACHES:
        due = reach * total * (share * (1 - share)) ** 2
        excess = float(pairs[1 : reach + 1].sum())
        gain = 2 * special.kl_div(due + max(excess, 0), due)
        if gain > steadiness.threshold(_PAIR_TRIALS):
            what = (
                "Empty triggers come in bunches all along the run, as if the LED skipped at times"
            )
            return what, _shift_of(excess / (reach * total), share)
    return None


def repeats(charges: Floats) -> steadiness.Fault | None:
    """A buffer that was read twice, or each of its triggers."""
    total = len(charges)
    _, codes, counts = np.unique(charges, return_inverse=True, return_counts=True)
    if len(counts) in (1, total):
        return None
    alike = float(counts @ counts) / total**2
    length = math.log(_CHANCE_REPEAT / total**2) / math.log(alike)
    is_repeat = np.zeros(total, dtype=np.bool_)
    is_repeat[1:] = codes[1:] == codes[:-1]
    twins, due = int(is_repeat.sum()), alike * total
    if twins < 2 * due or 2 * special.kl_div(twins, due) < steadiness.threshold(1 / _CHANCE_REPEAT):
        is_repeat[:] = False
    if length < min(_LONGEST_SEQUENCE, total / 2):
        is_repeat |= _in_repeated_sequence(codes, length)
    if not is_repeat.any():
        return None
    borders = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    return repeated([steadiness.Stretch(*ends) for ends in borders.tolist()], total)


def repeated(again: list[steadiness.Stretch], total: int) -> steadiness.Fault:
    count, stretches = sum(stop - start for start, stop in again), tuple(again[:_MOST_NAMED])
    more = " and more" if again[_MOST_NAMED:] else ""
    flag = Flag(
        code="repeated_triggers",
        severity="doubtful" if count >= _MANY_REPEATS * total else "note",
        message=f"{count} triggers repeat earlier ones exactly: {steadiness.named(stretches)}"
        f"{more}. The errors are then too small. Check that no buffer or run is read twice.",
    )
    return steadiness.Fault(flag, 0.0, stretches)


def _in_repeated_sequence(codes: NDArray[np.intp], shortest: float) -> Marks:
    hashes, length = codes.astype(np.uint64) + np.uint64(1), 1
    while length < shortest:
        hashes = hashes * _MIX
        hashes ^= hashes >> np.uint64(32)
        hashes, length = hashes[:-length] * _JOIN + hashes[length:], 2 * length
    is_again = np.ones(len(hashes), dtype=np.bool_)
    is_again[np.unique(hashes, return_index=True)[1]] = False
    return (
        np.convolve(is_again, np.ones(length)) > 0
        if is_again.any()
        else np.zeros(len(codes), np.bool_)
    )
