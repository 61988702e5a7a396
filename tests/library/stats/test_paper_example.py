"""examples/paper.py, run as its user would."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLE = Path(__file__).parents[3] / "examples" / "paper.py"
PRINTED_IN_THE_PAPER = [
    (0, 0, 1.59, 1.24, 1.00),
    (1e3, 1e-4, 1.59, 1.24, 1.00),
    (1e4, 1e-3, 1.60, 1.24, 1.00),
    (1e5, 1e-2, 1.61, 1.25, 1.01),
    (1e6, 1e-1, 1.71, 1.34, 1.08),
    (1e7, 1, 2.07, 2.28, 1.83),
]


def test_it_prints_the_table_and_writes_four_figures(tmp_path):
    command = [sys.executable, "-W", "error", EXAMPLE, tmp_path / "new"]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    table = np.loadtxt(printed.splitlines()[2:8])
    # The paper rounds 1.59499 and 1.0748 upwards.
    assert table[:, :5] == pytest.approx(np.array(PRINTED_IN_THE_PAPER), abs=0.0053)
    assert table[:, 5] == pytest.approx(table[:, 3], rel=0.08)
    assert (np.loadtxt(printed.splitlines()[11:16])[:, 3] >= 95).all()
    for number in range(1, 5):
        assert imread(tmp_path / "new" / f"figure{number}.png").std() > 0.05


@pytest.mark.parametrize("name", ["pedestal_without_noise", "third_peak", "pedestal_with_noise"])
def test_its_simulated_points_lie_on_its_curves(name):
    (axes,) = runpy.run_path(str(EXAMPLE))[name]().axes
    for curve, points in zip(axes.lines[::2], axes.lines[1::2], strict=True):
        mu, scatter = points.get_data()
        ratio = scatter / np.interp(mu, *curve.get_data())
        if name == "third_peak":  # The formula fails around mu = 3, and for a handful of events.
            ratio = ratio[(mu > 0.2) & (abs(mu - 3) > 0.8)]
        assert len(ratio) > 80
        assert ratio.mean() == pytest.approx(1, abs=0.02)
        assert abs(ratio - 1).max() < 0.15
