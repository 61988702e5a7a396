"""One point as the assessment sees it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pecal._models import Quality


class PointFigures(NamedTuple):
    """All fields but the last are columns of the table `points`."""

    point: int
    quality: Quality
    mu: float | None
    sigma: float | None
    sigma_dark: float | None = None
    sigma_syst: float | None = None
    dark_digest: str | None = None
    station: str | None = None
    channel: int | None = None
    setting: float | None = None
    photons: float | None = None
    photons_sigma: float | None = None
    calibration_id: int | None = None
    zenith_deg: float | None = None
    azimuth_deg: float | None = None
    noise_lambda: float | None = None
    noise_sigma: float | None = None
    window_ns: float | None = None
    gain: float | None = None
    peak_to_valley: float | None = None
    dark_rate_hz: float | None = None
    reference_error: float | None = None
    sent_photons: float | None = None
    sent_photons_sigma: float | None = None
    clock_lag_s: float | None = None
    # Of a point analysed with its whole scan: see `JointResult`.
    shared_errors: Sequence[float] = ()

    @property
    def usable(self) -> bool:
        return self.quality != "unusable" and self.mu is not None and self.sigma is not None

    @property
    def light(self) -> tuple[str | None, int | None, float | None]:
        return self.station, self.channel, self.setting

    @property
    def stated_photons(self) -> float | None:
        """What the station itself said of its light."""
        return self.photons if self.calibration_id is None else self.sent_photons

    @property
    def stated_sigma(self) -> float | None:
        return self.photons_sigma if self.calibration_id is None else self.sent_photons_sigma


POINT_COLUMNS = PointFigures._fields[:-1]


def point_pde(
    mu: float | None,
    sigma: float | None,
    sigma_syst: float | None,
    photons: float | None,
    photons_sigma: float | None,
) -> tuple[float, float] | tuple[None, None]:
    """mu per photon and its whole error."""
    if mu is None or sigma is None or photons is None:
        return None, None
    pde = mu / photons
    return pde, math.hypot(sigma, sigma_syst or 0, pde * (photons_sigma or 0)) / photons
