"""Each run as the shared noise plus a Poisson number of the shared pulses, at its own gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pecal._analysis.model import (
    CUSHION,
    NOISE_DEPARTURES,
    Complexes,
    Prior,
    compound_poisson,
    deviances,
    looked_up,
    noise_priors,
    noise_table,
)
from pecal._analysis.scan._cells import Cells
from pecal._analysis.scan._pulse_shape import Pulse, SharedPulse
from pecal._models import Floats

# A run's own parameters. The gain and the pedestal's stretch are logarithms. The next three vary
# the pulse's shape. The last two are faults of the light, which are usually zero: the share of
# missed flashes, and the squared relative spread of their brightness.
PULSES, SHIFT, STRETCH, GAIN, SMALL, WIDTH, TAIL, MISSED, SPREAD = range(9)
OWN = 9
SHAPE = slice(SMALL, MISSED)

# The shared parameters start with the shift and the stretch of all pedestals, then those of the
# lit runs against the dark ones. The noise's and the pulse's follow.
_PEDESTAL_PRIORS = [
    Prior(0.0, 0.5),
    Prior(0.0, 0.3),
    Prior(0.0, 0.02, freedom=2),
    Prior(0.0, 0.01, freedom=2),
]
LIT_PEDESTAL = slice(2, 4)
_NOISE = slice(len(_PEDESTAL_PRIORS), len(_PEDESTAL_PRIORS) + len(NOISE_DEPARTURES))
PULSE = slice(_NOISE.stop, None)
# Runs whose slopes are transformed at once, which keeps them in the processor's cache.
_BATCH = 12
# No shape is true to better than this share of a cell, and very long runs must not fail for that.
_SHAPE_TOLERANCE = 0.003


def shared_priors(shape: SharedPulse, cells: Cells) -> list[Prior]:
    noise = noise_priors(float(np.exp(np.median(cells.start[:, GAIN]))))
    return [*_PEDESTAL_PRIORS, *(noise[name] for name in NOISE_DEPARTURES), *shape.priors.values()]


@dataclass(frozen=True)
class Prediction:
    """The pedestal is computed exactly, and the triggers with pulses on the lattice."""

    cells: Cells
    shape: SharedPulse
    shared: Floats
    own: Floats

    @cached_property
    def pulse(self) -> Pulse:
        return self.shape.at(self.shared[PULSE])

    @cached_property
    def pulses(self) -> Complexes:
        """Each run's own pulse."""
        return np.asarray(self.pulse.shape + self.own[:, SHAPE] @ self.pulse.variations)

    @cached_property
    def counts(self) -> Floats:
        return np.asarray(np.diff(self._below, prepend=0) * self._triggers[:, None])

    @cached_property
    def _allowance(self) -> Floats:
        return CUSHION + (_SHAPE_TOLERANCE * self.cells.counts) ** 2

    @property
    def variances(self) -> Floats:
        """Of each cell. One that the model has all but emptied must not outweigh the others."""
        return np.asarray(np.maximum(self.counts, self.cells.counts / 8) + self._allowance)

    @property
    def deviances(self) -> Floats:
        """Of each run."""
        return np.asarray(deviances(self.cells.counts, self.counts, self._allowance).sum(axis=1))

    @cached_property
    def slopes(self) -> Floats:
        """Of the counts, along a last axis: by a run's own parameters, then by the shared ones."""
        below = self._slopes_below()
        below[~self.cells.is_cut, -1] = 0
        below -= (self._below / self._below[:, -1:])[..., None] * below[:, -1:]
        return np.asarray(np.diff(below, axis=1, prepend=0) * self._triggers[:, None, None])

    @cached_property
    def _triggers(self) -> Floats:
        """With those that a histogram has lost."""
        return np.asarray(self.cells.counts.sum(axis=1) / self._below[:, -1])

    @cached_property
    def _axis(self) -> tuple[Floats, Floats, Floats]:
        """The edges above the pedestal, and as columns the noise's width and the gain."""
        pedestal = self.own[:, SHIFT : STRETCH + 1] + self.shared[: LIT_PEDESTAL.start]
        pedestal += self.cells.is_lit[:, None] * self.shared[LIT_PEDESTAL]
        gain = np.exp(self.own[:, GAIN, None])
        return self.cells.edges - pedestal[:, :1], np.exp(pedestal[:, 1:]), gain

    @cached_property
    def _noise_table(self) -> Floats:
        return noise_table(self.shared[_NOISE])

    @cached_property
    def _noise_borders(self) -> Floats:
        """Of the lattice's steps around zero, in each run's pedestal widths."""
        lattice, (_, width, gain) = self.cells.lattice, self._axis
        steps = np.arange(-lattice.margin, lattice.margin + 2) - 0.5
        return np.asarray(steps[: lattice.nodes + 1] * lattice.step * gain / width)

    @cached_property
    def _noise(self) -> Complexes:
        below = looked_up(self._noise_table[:, :1], self._noise_borders)[..., 0]
        below[:, :2], below[:, -1] = 0, 1
        return self.cells.lattice.of_shares(below)

    @cached_property
    def _empty(self) -> Floats:
        return np.asarray(self._compound(np.array(0.0)))

    @cached_property
    def _light(self) -> Complexes:
        return np.asarray(self._compound(self.pulses))

    def _compound(self, pulse: NDArray[Any]) -> NDArray[Any]:
        """The transform of a flash that fires. Its brightness may follow a gamma distribution."""
        mu, spread = self.own[:, PULSES, None], self.own[:, SPREAD, None]
        if not spread.any():
            return compound_poisson(mu, pulse)
        spread = np.maximum(spread, 1e-7)
        return np.asarray(np.exp(-np.log(1 - spread * mu * (pulse - 1)) / spread))

    @cached_property
    def _places(self) -> Floats:
        """The edges among the running sums of the lattice's steps."""
        lattice, (charge, _, gain) = self.cells.lattice, self._axis
        return np.clip(charge / gain / lattice.step + lattice.margin - 0.5, 1, lattice.nodes - 2.01)

    @cached_property
    def _with_pulses(self) -> tuple[Floats, Floats]:
        """The share below each edge and its slope by the place, from the nearest four nodes."""
        lattice, node = self.cells.lattice, self._places.astype(np.intp)
        sums = lattice.masses((self._light - self._empty) * self._noise * lattice.summing)
        a, b, c, d = (np.take_along_axis(sums, node + step, 1) for step in (-1, 0, 1, 2))
        linear, square, cubic = (
            c - a / 3 - b / 2 - d / 6,
            (a + c) / 2 - b,
            (d - a) / 6 + (b - c) / 2,
        )
        t = self._places - node
        share = b - sums[:, :1] + t * (linear + t * (square + t * cubic))
        return share, linear + t * (2 * square + 3 * t * cubic)

    @cached_property
    def _fired_and_missed(self) -> tuple[Floats, Floats]:
        """The share below each edge, of the flashes that fire and of those that do not."""
        charge, width, _ = self._axis
        noise = looked_up(self._noise_table[:, :1], charge / width)[..., 0]
        return self._empty * noise + self._with_pulses[0], noise

    @cached_property
    def _below(self) -> Floats:
        fired, missed = self._fired_and_missed
        below: Floats = fired + self.own[:, MISSED, None] * (missed - fired)
        below[:, -1] = np.where(self.cells.is_cut, np.maximum(below[:, -1], 0.01), 1)
        return below

    def _slopes_below(self) -> Floats:
        (charge, width, gain), empty = self._axis, self._empty
        pulses = self.own[:, PULSES, None]
        noise = looked_up(self._noise_table, charge / width)
        pedestal, pedestal_density = empty * noise[..., 0], empty * noise[..., 1] / width
        density = self._with_pulses[1] / (gain * self.cells.lattice.step)
        lit = self._slopes_with_pulses()
        noise_count = _NOISE.stop - _NOISE.start
        slopes = np.empty((*charge.shape, OWN + len(self.shared)))
        slopes[..., PULSES] = lit[..., 0] - pedestal
        slopes[..., SPREAD] = pulses**2 / 2 * (lit[..., 1] + pedestal)
        slopes[..., SHIFT] = -density - pedestal_density
        slopes[..., STRETCH] = lit[..., 2] - charge * pedestal_density
        # More gain is more of everything, and then less noise.
        slopes[..., GAIN] = -charge * density - lit[..., 2]
        slopes[..., SHAPE] = lit[..., 3 + noise_count : 6 + noise_count]
        shared = slopes[..., OWN:]
        shared[..., : LIT_PEDESTAL.start] = slopes[..., SHIFT : STRETCH + 1]
        shared[..., LIT_PEDESTAL] = shared[..., :2] * self.cells.is_lit[:, None, None]
        shared[..., _NOISE] = lit[..., 3 : 3 + noise_count] + empty[..., None] * noise[..., 2:]
        shared[..., PULSE] = lit[..., 6 + noise_count :]
        if (missed := self.own[:, MISSED, None]).any():
            slopes *= 1 - missed[..., None]
            slopes[..., SHIFT] -= missed * noise[..., 1] / width
            slopes[..., STRETCH] -= missed * noise[..., 1] / width * charge
        slopes[..., MISSED] = noise[..., 0] - self._fired_and_missed[0]
        return slopes

    def _slopes_with_pulses(self) -> Floats:
        """By the pulses, twice by them, by the stretch, the noise's shape and the pulse's.

        Slopes only steer the fit and weigh its cells, so single precision and two nodes will do.
        """
        lattice, borders = self.cells.lattice, self._noise_borders
        stretched = -borders * looked_up(self._noise_table[:, 1:2], borders)[..., 0]
        typical = looked_up(self._noise_table[:, 2:], np.median(borders, axis=0)).T
        for below in (stretched, typical):
            below[:, :2] = below[:, -1:] = 0
        added, noise = self.pulses - 1, self._noise * lattice.summing
        not_empty = (self._light - self._empty) * lattice.summing
        first = np.stack(
            [
                (self._light * added + self._empty) * noise,
                (self._light * added**2 - self._empty) * noise,
                not_empty * lattice.of_shares(stretched),
            ],
            axis=1,
        ).astype(np.complex64)
        of_noise, each_noise, of_pulse, each_pulse = (
            each.astype(np.complex64)
            for each in (
                lattice.of_shares(typical),
                not_empty[:, None],
                np.vstack([self.pulse.variations, self.pulse.shared_slopes]),
                (self.own[:, PULSES, None] * self._light * noise)[:, None],
            )
        )
        node = self._places.astype(np.intp)
        after = ((self._places - node) / lattice.damping[node + 1])[..., None].astype(np.float32)
        before = ((node + 1 - self._places) / lattice.damping[node])[..., None].astype(np.float32)
        slopes = np.empty((*node.shape, 3 + len(of_noise) + len(of_pulse)))
        for start in range(0, len(node), _BATCH):
            at = slice(start, start + _BATCH)
            transforms = (first[at], each_noise[at] * of_noise, each_pulse[at] * of_pulse)
            sums = fft.irfft(np.concatenate(transforms, axis=1), lattice.nodes)
            run = np.arange(len(sums))[:, None]
            slopes[at] = (
                before[at] * sums[run, :, node[at]]
                + after[at] * sums[run, :, node[at] + 1]
                - sums[:, None, :, 0]
            )
        return slopes
