"""Charge spectra in bins that suit a picture, for the command line and for the pages."""

import numpy as np

from pecal import Charges, Histogram
from pecal._models import ChargeSpectrum, Floats

_BINS_SHOWN = 300
_TAIL_CUT = 2e-4
_NARROWEST_BIN = 1e-200


def shown_edges(signal: ChargeSpectrum) -> Floats:
    """Few enough bins to see the shape, over the range that holds nearly all triggers."""
    edges = _fitting_edges(signal)
    # At the ends of the floating-point range, neighbouring edges coincide.
    edges = edges[np.append(True, np.diff(edges) > _NARROWEST_BIN)]
    margin = max(abs(edges[0]) / 10, 0.5)
    return edges if edges.size > 1 else np.array([edges[0] - margin, edges[0] + margin])


def _fitting_edges(signal: ChargeSpectrum) -> Floats:
    if isinstance(signal, Charges):
        charges = np.array(signal.charges)
        low, high = np.quantile(charges, [_TAIL_CUT, 1 - _TAIL_CUT], method="nearest")
        bins = min(_BINS_SHOWN, 2 * int(np.sqrt(len(charges))))
        if high == low or (charges == np.rint(charges)).all():
            width = max(np.ceil((high - low) / bins), 1)
            return np.asarray(low - 0.5 + width * np.arange((high - low) // width + 2))
        return np.asarray(np.linspace(low, high, bins + 1))
    below = np.cumsum(signal.counts)
    first, last = np.searchsorted(below, below[-1] * np.array([_TAIL_CUT, 1 - _TAIL_CUT]))
    merged = -(-(last + 1 - first) // _BINS_SHOWN)
    edges = signal.bin_edges()[max(first - 3 * merged, 0) : last + 2 + 4 * merged]
    return np.append(edges[:-1:merged], edges[-1])


def density(spectrum: ChargeSpectrum, edges: Floats) -> Floats:
    """Triggers per unit of charge between the edges."""
    if isinstance(spectrum, Histogram):
        below = np.interp(edges, spectrum.bin_edges(), np.append(0, np.cumsum(spectrum.counts)))
        return np.asarray(np.diff(below) / np.diff(edges))
    return np.asarray(np.histogram(spectrum.charges, edges)[0] / np.diff(edges))
