"""What other packages use beyond the public names."""

from pecal.waveforms._flags import NO_PULSE, PULSE_OUTSIDE_GATE
from pecal.waveforms._inputs import MAX_SAMPLES, MIN_SAMPLES
from pecal.waveforms._integrator import BlockIntegrator
from pecal.waveforms._settings import GateOption, SampleTime
from pecal.waveforms._timing import Block, Gate, Timing
