"""From a scan's points to their own and their joint results."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pecal._analysis._many_runs import checked_dark, checked_runs
from pecal._analysis._point import estimate_point, has_own_noise
from pecal._analysis.charge import ChargeRun, electrons_per_unit, run_of
from pecal._analysis.scan import _flags
from pecal._analysis.scan._cells import LitRun
from pecal._analysis.scan._joint_results import joint_results, standing_alone
from pecal._analysis.scan._scan_fit import FEWEST_POINTS, fit_scan
from pecal._analysis.scan._surface import Surface
from pecal._models import (
    ChargeSpectrum,
    Flag,
    JointResult,
    PointRun,
    Result,
    ScanResult,
    Spectrum,
    native,
)

# The work grows as the cube of the points, and more of them add little. Longer scans go in parts.
_MOST_POINTS = 400


class _Candidate(NamedTuple):
    """A point that can take part in the fit."""

    place: int
    point: PointRun
    result: Result
    signal: ChargeSpectrum
    lit: LitRun


def estimate_scan(points: Iterable[Any], dark: Any = None) -> ScanResult:
    """Analyse the spectra of one tube together, which needs far fewer triggers than one by one.

    Each point is a `PointRun`, its fields as a mapping, a `Measurement`, or anything that
    `as_spectrum` takes. `dark` serves the points that have no dark run or rate of their own.

    The points share the photoelectron's shape, and borrow gain from their neighbours as far as the
    scan bears that out. mu is never smoothed. A joint result is None for counts, for an unusable
    point, and where too few spectra are good; `flags` says why a scan gains nothing.
    Raises InputError for invalid input.
    """
    scan = checked_runs(PointRun, "points", points)
    scan_dark = checked_dark(dark)
    results = [point.result or estimate_point(point, None, scan_dark=scan_dark) for point in scan]
    joint: list[JointResult | None] = [None] * len(scan)
    candidates = list(_candidates(scan, results, scan_dark))
    for group in _groups(candidates):
        for each, result in zip(group, _analysed(group), strict=False):
            joint[each.place] = result
    if any(joint):
        joint = [
            found or (standing_alone(own) if own.response else None)
            for found, own in zip(joint, results, strict=True)
        ]
    gains = any(each and any(each.shared_errors) for each in joint)
    return ScanResult(
        results=results, joint=joint, flags=[] if gains else [_why_not(joint, candidates)]
    )


def _why_not(joint: Sequence[JointResult | None], candidates: Sequence[_Candidate]) -> Flag:
    for flag in (flag for each in joint if each for flag in each.flags):
        if flag.code == _flags.NO_BETTER.code:
            return flag
    if not any(_groups(candidates)):
        return _flags.too_few_spectra(len(candidates), FEWEST_POINTS)
    return _flags.NO_COMMON_SHAPE


def _candidates(
    scan: Sequence[PointRun], results: Sequence[Result], scan_dark: Spectrum | None
) -> Iterator[_Candidate]:
    """Only spectra that are good alone take part, so the scan neither hides nor spreads a fault."""
    darks = _DarkRuns()
    for place, (point, own) in enumerate(zip(scan, results, strict=True)):
        signal, found = native(point.signal), own.response
        if not isinstance(signal, ChargeSpectrum) or signal.threshold is not None:
            continue
        if own.quality != "good" or own.mu is None or found is None:
            continue
        if found.pedestal_position is None or not found.pedestal_width or not found.spe_peak:
            continue
        sign = 1 if found.polarity == "positive" else -1
        dark_pulses = own.noise.lambda_ if own.noise else 0.0
        lit = LitRun(
            run=_upwards(signal, sign),
            dark=darks.run_of(point.dark if has_own_noise(point) else scan_dark, sign),
            clipped=signal.clipped,
            pulses=own.mu + dark_pulses,
            dark_pulses=dark_pulses,
            pedestal=sign * found.pedestal_position,
            pedestal_width=found.pedestal_width,
            peak=found.spe_peak,
        )
        yield _Candidate(place, point, own, signal, lit)


def _upwards(spectrum: ChargeSpectrum, sign: int) -> ChargeRun:
    return run_of(spectrum) if sign > 0 else run_of(spectrum).mirrored()


class _DarkRuns:
    """A dark run that was sent with several points is still one run."""

    def __init__(self) -> None:
        self._known: list[tuple[Spectrum, int, ChargeRun | None]] = []

    def run_of(self, dark: Spectrum | None, sign: int) -> ChargeRun | None:
        if dark is None:
            return None
        for spectrum, its_sign, run in self._known:
            if its_sign == sign and (spectrum is dark or spectrum == dark):
                return run
        charges = native(dark)
        run = _upwards(charges, sign) if isinstance(charges, ChargeSpectrum) else None
        self._known.append((dark, sign, run))
        return run


def _groups(candidates: Iterable[_Candidate]) -> Iterator[list[_Candidate]]:
    """Charges compare only on one axis."""
    by_axis: defaultdict[Hashable, list[_Candidate]] = defaultdict(list)
    for each in candidates:
        polarity = each.result.response and each.result.response.polarity
        by_axis[polarity, each.signal.unit, each.signal.amplification].append(each)
    for group in by_axis.values():
        if len(group) >= FEWEST_POINTS:
            size = math.ceil(len(group) / math.ceil(len(group) / _MOST_POINTS))
            yield from (group[start : start + size] for start in range(0, len(group), size))


# A wild trial step may overflow. It is then rejected, and a fit that ends so is refused.
@np.errstate(all="ignore")
def _analysed(group: Sequence[_Candidate]) -> list[JointResult | None]:
    """Empty where the spectra cannot be described together."""
    try:
        fit = fit_scan([each.lit for each in group], Surface.of([each.point for each in group]))
    except np.linalg.LinAlgError:
        return []
    if fit is None:
        return []
    return joint_results(
        fit,
        [each.result for each in group],
        [each.lit.dark is not None for each in group],
        electrons_per_unit(group[0].signal),
    )
