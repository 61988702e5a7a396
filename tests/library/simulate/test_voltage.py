"""The simulated detectors follow their voltage."""

import numpy as np
import pytest

from pecal import InputError
from pecal.simulate import Station, Tube

ELECTRON_PC = 1.602176634e-7


def mean_pulse_pc(station, volts):
    """From the charges alone: their mean above that of a dark run, over the true mu."""
    station.set_voltage(volts)
    station.set_led(0, 0)
    dark = np.mean(station.take_charges(40_000).charges)
    setting = station.setting_for(0, 2.0)
    station.set_led(0, setting)
    lit = np.mean(station.take_charges(40_000).charges)
    return (lit - dark) / station.true_mu(station.points[0], setting)


@pytest.mark.parametrize("kind", ["dynode", "mcp"])
def test_a_pmt_follows_a_power_law_at_either_sign(kind):
    station = Station(Tube(kind, seed=3))
    tube = station.tube
    rated = mean_pulse_pc(station, tube.rated_voltage_v)
    assert rated == pytest.approx(tube.gain_at(13, 0) * ELECTRON_PC, rel=0.02)
    lower = mean_pulse_pc(station, -0.9 * tube.rated_voltage_v)
    assert lower / rated == pytest.approx(0.9**tube.exponent, rel=0.03)


def test_a_sipm_has_one_cells_gain_in_proportion_to_its_overvoltage():
    station = Station(Tube("sipm", seed=3))
    tube, cells, pdes = station.tube, [], []
    for overvoltage in (2, 4, 6):
        cells.append(mean_pulse_pc(station, tube.breakdown_v + overvoltage) * (1 - tube.crosstalk))
        pdes.append(tube.pde(13, 0))
    assert np.array(cells) / cells[0] == pytest.approx([1, 2, 3], rel=0.03)
    assert pdes == sorted(set(pdes))
    station.set_voltage(tube.breakdown_v - 1)
    assert tube.pde(13, 0) == tube.mean_gain() == 0


@pytest.mark.parametrize(("kind", "gain"), [("dynode", 1e7), ("mcp", 1e7), ("sipm", 4e6)])
def test_only_the_faulty_tube_cannot_reach_its_gain(kind, gain):
    healthy, faulty = Tube(kind), Tube(kind, fault="unreachable_gain")
    assert healthy.mean_gain(healthy.voltage_for(gain)) == pytest.approx(gain)
    assert healthy.voltage_for(gain) < healthy.max_voltage_v < faulty.voltage_for(gain)


def test_nonsense_is_refused():
    with pytest.raises(InputError, match="finite"):
        Station().set_voltage(float("nan"))
    with pytest.raises(InputError, match="no voltage"):
        Tube().voltage_for(1e30)
