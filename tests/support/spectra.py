"""The same triggers, written down another way."""

from pecal import as_spectrum


def on_axis(histogram, scale, offset=0.0):
    """With each charge times `scale`, plus `offset`."""
    given, way = as_spectrum(histogram), 1 if scale > 0 else -1
    underflow, overflow = (given.underflow, given.overflow)[::way]
    return {
        "edges": (given.bin_edges() * scale + offset)[::way],
        "counts": given.counts[::way],
        "underflow": underflow,
        "overflow": overflow,
    }
