"""From samples to one charge per trigger, whatever recorded them."""

from pecal.waveforms._integrator import Integrator, integrate
from pecal.waveforms._run import Run

__all__ = ["Integrator", "Run", "integrate"]
