"""A simulated scanning station and its tubes, seeded and with the truth at hand."""

from pecal.simulate._station import Station
from pecal.simulate._tube import Tube

__all__ = ["Station", "Tube"]
