"""From the pooled fit to mu: each point borrows its gain and shape from the rest of the scan.

Near the fit a point's likelihood is a Gaussian in its own parameters. Its Cholesky factor turns it
into independent measurements: the tail with all else free, the width given the tail, the small
pulses given both, the gain given the shape, and the light given everything. The first four are
mapped over the surface. The light never is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pecal._analysis.scan._pooled_fit import FITTED, Mask, PooledFit
from pecal._analysis.scan._spectrum_model import GAIN, MISSED, OWN, PULSES, SHAPE
from pecal._analysis.scan._surface import Surface
from pecal._analysis.scan._surface_map import Expectation, SurfaceMap, mapped
from pecal._models import Floats

_GAIN = Expectation(varies=True, defects=(0.03, 0.015))
_SHAPE = Expectation(varies=False, defects=(0.004, 0.002))
# Keeps a shape finite that a run says nothing about.
_LEAST_INFORMATION = 1.0


@dataclass(frozen=True)
class Borrowing:
    """Arrays have a row for each lit run."""

    fit: PooledFit
    surface: Surface

    @cached_property
    def _count(self) -> int:
        return len(self.fit.prediction.cells.dark_row)

    @property
    def members(self) -> Mask:
        return self.fit.members[: self._count]

    @cached_property
    def factor(self) -> Floats:
        """The upper triangle whose square is a point's information."""
        information = self.fit.expansion[1][: self._count, :OWN, :OWN]
        least = np.diag(_LEAST_INFORMATION * (np.arange(OWN) >= FITTED))
        return np.asarray(np.linalg.cholesky(information + least).mT)

    @cached_property
    def errors(self) -> Floats:
        """Of the independent measurements."""
        return np.asarray(1 / self.factor.diagonal(axis1=1, axis2=2))

    @cached_property
    def _inverse_factor(self) -> Floats:
        return np.asarray(np.linalg.inv(self.factor))

    @cached_property
    def _to_parameters(self) -> Floats:
        return self._inverse_factor / self.errors[:, None]

    @cached_property
    def measured(self) -> Floats:
        own, score = self.fit.prediction.own, self.fit.expansion[0]
        now = self.factor @ own[: self._count, :, None]
        return np.asarray(
            (now + self._inverse_factor.mT @ score[: self._count, :OWN, None])[..., 0] * self.errors
        )

    @cached_property
    def maps(self) -> dict[int, SurfaceMap]:
        return {
            at: mapped(
                self.measured[:, at],
                self.errors[:, at] ** 2,
                self.surface,
                self.members,
                _GAIN if at == GAIN else _SHAPE,
            )
            for at in range(GAIN, MISSED)
        }

    @cached_property
    def parameters(self) -> Floats:
        """Each point's own, after borrowing."""
        return self._parameters_at([each.values for each in self.maps.values()])

    @cached_property
    def predicted_parameters(self) -> Floats:
        """The same, if the point's own spectrum had no say in its gain and shape."""
        return self._parameters_at([each.predicted for each in self.maps.values()])

    def _parameters_at(self, values: list[Floats]) -> Floats:
        settled = np.column_stack([self.measured[:, :GAIN], *values])
        return np.asarray((self._to_parameters[:, :MISSED, :MISSED] @ settled[..., None])[..., 0])

    def with_shapes(self) -> PooledFit:
        """The fit, moved to the shapes that were found, so as to be expanded again there."""
        prediction, own = self.fit.prediction, self.fit.prediction.own.copy()
        rows = np.flatnonzero(self.members)
        own[rows, :MISSED] = self.parameters[rows]
        return replace(self.fit, prediction=replace(prediction, own=own))

    def shape_change(self) -> float:
        """The furthest that borrowing has moved a member's shape from where the fit has it."""
        change = self.parameters[:, SHAPE] - self.fit.prediction.own[: self._count, SHAPE]
        return float(np.abs(change[self.members]).max())

    def covariance(self, weights: Floats) -> tuple[Floats, Floats]:
        """Of a sum of each point's parameters: its variances, and the part that points share.

        The shared parameters are taken as known here.
        """
        carried = (weights[:, None] @ self._to_parameters[:, :MISSED])[:, 0]
        variances = np.sum((carried * self.errors)[:, :GAIN] ** 2, axis=1)
        shared = np.zeros((self._count, self._count))
        for at, each in self.maps.items():
            variances += carried[:, at] ** 2 * each.variances
            shared += carried[:, at, None] * each.shared_covariance * carried[:, at]
        return variances, shared

    def slopes_of_pulses(self) -> Floats:
        """By the shared parameters."""
        coupling = self.fit.expansion[1][: self._count, :OWN, OWN:]
        moves = -self.errors[..., None] * (self._inverse_factor.mT @ coupling)
        for at, each in self.maps.items():
            moves[:, at] = each.response @ moves[:, at]
        return np.asarray((self._to_parameters[:, PULSES, None, :MISSED] @ moves[:, :MISSED])[:, 0])
