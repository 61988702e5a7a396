"""Repeated runs at one light level, added by their counts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, zip_longest
from typing import Any

import numpy as np
from pydantic import BaseModel

from pecal._models._errors import InputError
from pecal._models._poolable import remembering
from pecal._models._spectra import (
    AllPeaks,
    ChargeOptions,
    Charges,
    ChargeSpectrum,
    CountSpectrum,
    Histogram,
    PeakCount,
    PedestalCount,
    Spectrum,
    as_spectrum,
    native,
)

_SHAPE_NAMES = {
    PedestalCount: "a pedestal count",
    PeakCount: "a count of one peak",
    AllPeaks: "a list of peaks",
    Histogram: "a histogram",
    Charges: "a list of charges",
}
# Edges may differ by this share of a bin, as those that went through single precision do.
_EDGE_TOLERANCE = 1e-3


def pool(spectra: Iterable[Any]) -> Spectrum:
    """One spectrum holding the triggers of all `spectra`, each anything that `as_spectrum` takes.

    Estimating from the pool is right where averaging the runs' estimates would be biased. The
    runs must have been taken at one light level, which `estimate` checks. Raises InputError where
    their shapes, peaks, binnings or options differ.
    """
    if isinstance(spectra, Mapping | BaseModel):
        raise InputError("pool takes a list of spectra, not one spectrum")
    runs = [_plainest(native(as_spectrum(spectrum))) for spectrum in spectra]
    if not runs:
        raise InputError("there are no spectra to pool")
    shape = type(runs[0])
    for run in runs:
        if type(run) is not shape:
            raise InputError(f"cannot pool {_SHAPE_NAMES[shape]} with {_SHAPE_NAMES[type(run)]}")
    fields = _ADDERS[shape](runs)
    try:
        return remembering(native(as_spectrum(fields)), runs)
    except InputError as error:
        raise InputError(f"the pooled runs are too large: {error}") from None


def _plainest(run: CountSpectrum | ChargeSpectrum) -> CountSpectrum | ChargeSpectrum:
    if isinstance(run, PeakCount) and run.peak == 0:
        return PedestalCount(triggers=run.triggers, pedestal=run.count)
    return run


def _sums(runs: Sequence[object], *fields: str) -> dict[str, int]:
    return {field: sum(getattr(run, field) for run in runs) for field in fields}


def _shared(runs: Sequence[object], field: str, *, optional: bool = False) -> dict[str, Any]:
    """A field that the runs must agree on. An optional one may be left out by some."""
    values = list(dict.fromkeys(getattr(run, field) for run in runs))
    if optional:
        values = [value for value in values if value is not None] or [None]
    if len(values) > 1:
        raise InputError(f"cannot pool runs that differ in {field}: {values[0]} and {values[1]}")
    return {field: values[0]}


def _add_pedestals(runs: Sequence[PedestalCount]) -> dict[str, Any]:
    return _sums(runs, "triggers", "pedestal")


def _add_peak(runs: Sequence[PeakCount]) -> dict[str, Any]:
    shared = _shared(runs, "peak") | _shared(runs, "branch", optional=True)
    return shared | _sums(runs, "triggers", "count")


def _add_all_peaks(runs: Sequence[AllPeaks]) -> dict[str, Any]:
    """The shortest list that has an overflow sets where the pool's overflow starts."""
    peaks = [sum(column) for column in zip_longest(*(run.peaks for run in runs), fillvalue=0)]
    listed = min((len(run.peaks) for run in runs if run.overflow), default=len(peaks))
    overflow = sum(run.overflow for run in runs) + sum(peaks[listed:])
    return {"peaks": peaks[:listed], "overflow": overflow}


def _charge_options(runs: Sequence[ChargeOptions]) -> dict[str, Any]:
    return (
        _shared(runs, "polarity", optional=True)
        | _shared(runs, "unit", optional=True)
        | _shared(runs, "threshold")
        | _shared(runs, "amplification")
        | _sums(runs, "clipped")
    )


def _add_histograms(runs: Sequence[Histogram]) -> dict[str, Any]:
    first = runs[0]
    edges = first.bin_edges()
    tolerance = _EDGE_TOLERANCE * np.diff(edges).min()
    for run in runs[1:]:
        other = run.bin_edges()
        if len(other) != len(edges) or np.abs(other - edges).max() > tolerance:
            raise InputError(
                f"cannot pool histograms whose binning differs: the edges of {_binning(first)} "
                f"are not those of {_binning(run)}"
            )
    fields: dict[str, Any] = {"edges": first.edges, "low": first.low, "high": first.high}
    fields["counts"] = np.sum([run.counts for run in runs], axis=0)
    if any(run.triggers for run in runs):
        fields["triggers"] = sum(run.total for run in runs)
    return fields | _sums(runs, "underflow", "overflow") | _charge_options(runs)


def _binning(histogram: Histogram) -> str:
    edges = histogram.bin_edges()
    return f"{len(histogram.counts)} bins from {edges[0]:g} to {edges[-1]:g}"


def _add_charges(runs: Sequence[Charges]) -> dict[str, Any]:
    charges = list(chain.from_iterable(run.charges for run in runs))
    return {"charges": charges} | _charge_options(runs)


_ADDERS: dict[type, Callable[[Any], dict[str, Any]]] = {
    PedestalCount: _add_pedestals,
    PeakCount: _add_peak,
    AllPeaks: _add_all_peaks,
    Histogram: _add_histograms,
    Charges: _add_charges,
}
