"""What other rooms use beyond the public names."""

from pecal.waveforms._gate import propose_gate
from pecal.waveforms._integration import CELLS, Gate, Integrator, Waveforms
