"""Which of an LED's calibrations hold at a given time, and the light that follows from them."""

import bisect
import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import accumulate
from typing import NamedTuple, Self

from pecal_service._light.light_curve import Light, Node, light_on

# So many later observations bear on the light at a time.
AFTER = 3
# Calibrations this close in time describe one state of the LED, whatever shape they give.
_ONE_SESSION = timedelta(hours=12)
_CONTRADICTION_SIGMAS = 3.0
# An LED that fades need not fade alike at all set points: this share of the change is in doubt.
_SHAPE_CHANGE = 0.2
_MOST_NODES = 48
# d ln(photons) / d ln(setting), from a saturating LED to one just above its threshold.
_STEEPNESS = (0.0, 10.0)
# A station that monitors its light states photons that waver by less than this.
_WAVERING = 0.03
# An unset clock is minutes off. A longer lag is a late delivery, or a fault of its own.
_LONGEST_CLOCK_LAG = timedelta(minutes=30)
# A calibration that holds from its arrival is dated by the server's clock.
_DATED_ON_ARRIVAL = timedelta(minutes=1)


class Calibration(NamedTuple):
    """`scan_id` and `sent_photons` are those of the reference scan, if one gave it."""

    setting: float
    light: Light
    valid_from: datetime
    received_at: datetime
    scan_id: int | None = None
    sent_photons: float | None = None


def is_restated(
    before: tuple[float | None, float], after: tuple[float | None, float], change: float
) -> bool:
    """Whether two pairs of set point and photons cannot come from one curve.

    `change` is the size, in the logarithm, of the change that is looked for.
    """
    (old_setting, old_photons), (new_setting, new_photons) = before, after
    if not old_setting or not new_setting:
        return False
    low, high = sorted(power * math.log(new_setting / old_setting) for power in _STEEPNESS)
    slack = max(_WAVERING, abs(change) / 2)
    return not low - slack <= math.log(new_photons / old_photons) <= high + slack


def _moved(node: Node, change: float, by: Calibration) -> Node:
    error = math.hypot(node.light.error, _SHAPE_CHANGE * change)
    light = by.light._replace(photons=node.light.photons * math.exp(change), error=error)
    return Node(node.setting, light, by.valid_from, inferred=True)


def _out_of_order(node: Node, new: Node) -> bool:
    """Light rises with the set point, so an older node that says otherwise is outdated."""
    fall = math.log(node.light.photons / new.light.photons) * math.copysign(
        1, new.setting - node.setting
    )
    return fall > _CONTRADICTION_SIGMAS * math.hypot(node.light.error, new.light.error)


class Curve(NamedTuple):
    """What is known of an LED at one time."""

    nodes: tuple[Node, ...] = ()
    # An operator's figure holds at its own set point until it is replaced or a reference moves it.
    stated: tuple[Calibration, ...] = ()
    latest_reference: tuple[Calibration, ...] = ()

    def light(self, setting: float) -> Light | None:
        exact = (each.light for each in self.stated if each.setting == setting)
        return next(exact, None) or light_on(self.nodes, setting)

    def corrected(self, setting: float | None, photons: float, sigma: float) -> Light | None:
        """Photons that a station states, put right by what the latest reference scan found."""
        if not self.latest_reference:
            return None
        nearest = min(self.latest_reference, key=lambda each: abs(each.setting - (setting or 0)))
        if nearest.sent_photons is None:
            return None
        factor = nearest.light.photons / nearest.sent_photons
        then = (nearest.setting, nearest.sent_photons)
        if is_restated(then, (setting, photons), math.log(factor)):
            return None
        # Away from the reference's set point the shape of the station's own curve matters.
        steps = abs(math.log(photons / nearest.sent_photons)) if setting else 0.0
        error = math.hypot(nearest.light.error, sigma / photons * min(steps, 1))
        return nearest.light._replace(photons=photons * factor, error=error)

    def outdated(self, new: Calibration) -> tuple[float, list[Node]]:
        """How much the LED has changed by the new calibration, and the nodes that this moves."""
        expected = light_on(self.nodes, new.setting)
        if expected is None:
            return 0.0, []
        change = math.log(new.light.photons / expected.photons)
        nearest = min(self.nodes, key=lambda node: abs(node.setting - new.setting))
        since = new.valid_from - nearest.measured_at
        inferred = [node for node in self.nodes if node.inferred]
        if nearest.setting == new.setting:
            return change, inferred if nearest.inferred and since < _ONE_SESSION else [*self.nodes]
        if abs(change) < _CONTRADICTION_SIGMAS * math.hypot(expected.error, new.light.error):
            return 0.0, []
        return change, inferred if since < _ONE_SESSION else [*self.nodes]

    def after(self, new: Calibration) -> Self:
        change, outdated = self.outdated(new)
        added = Node(new.setting, new.light, new.valid_from)
        others = [
            _moved(node, change, new) if node in outdated else node
            for node in self.nodes
            if node.setting != new.setting
        ]
        kept = sorted(
            (node for node in others if not _out_of_order(node, added)),
            key=lambda node: (not node.inferred, node.measured_at),
        )
        nodes = tuple(sorted([*kept[-_MOST_NODES:], added], key=lambda node: node.setting))
        stated = tuple(each for each in self.stated if each.setting != new.setting)
        if new.scan_id is None:
            # What a reference scan found wrong with the stated photons was about the LED as it was.
            reference = () if abs(change) > _WAVERING else self.latest_reference
            return type(self)(nodes, (*stated, new), reference)
        same_scan = (each for each in self.latest_reference if each.scan_id == new.scan_id)
        return type(self)(nodes, () if outdated else stated, (*same_scan, new))


class Observation(NamedTuple):
    """Of the LED's brightness. Levels are logarithms, and times are in seconds."""

    time: float
    level: float
    error: float
    # The error that all observations with its reference tube share.
    shared: float
    tube: int | None
    scan_id: int | None
    # The level for which the curve stands from then on.
    believed: float
    # Whether nothing ties its level to the one before.
    is_unrelated: bool = False

    def is_with(self, later: "Observation") -> bool:
        """Whether both belong to one reference scan, or to one session with a meter."""
        is_soon = later.time - self.time < _ONE_SESSION.total_seconds()
        return later.scan_id == self.scan_id and (is_soon or self.scan_id is not None)


class LedHistory:
    def __init__(self, calibrations: Iterable[Calibration]) -> None:
        """`calibrations` in the order of arrival. One sent again for the same time corrects it."""
        distinct = {(c.valid_from, c.setting, c.scan_id): c for c in calibrations}
        self.calibrations = sorted(
            distinct.values(),
            key=lambda each: (each.valid_from, each.scan_id is None, each.setting),
        )
        self._times = [each.valid_from for each in self.calibrations]
        self._curves = list(accumulate(self.calibrations, Curve.after, initial=Curve()))
        self.observations = cache(self._observations)

    @property
    def is_stated(self) -> bool:
        """Whether the station stated the photons itself in the last reference scan."""
        return any(each.sent_photons for each in self._curves[-1].latest_reference)

    def _observations(self, stated: bool) -> list[Observation]:
        """One for each session. With `stated`, of the light over what the station states."""
        found: list[Observation] = []
        session: list[Calibration] = []
        for curve, new in zip(self._curves, self.calibrations, strict=False):
            if stated and not new.sent_photons:
                continue
            light, believed = new.light, found[-1].believed if found else 0.0
            known = light.error, light.reference_error, light.reference_tube, new.scan_id
            seen = Observation(new.valid_from.timestamp(), believed, *known, believed)
            if found and found[-1].is_with(seen) and all(c.setting != new.setting for c in session):
                session.append(new)
                continue
            if stated:
                level = math.log(light.photons / (new.sent_photons or 1.0))
                statements = [(c.setting, c.sent_photons or 1.0) for c in (*session[:1], new)]
                is_new = is_restated(statements[0], statements[-1], believed)
                seen = seen._replace(level=level, believed=level, is_unrelated=is_new)
            elif (expected := light_on(curve.nodes, new.setting)) is None:
                seen = seen._replace(is_unrelated=True)
            else:
                level = believed + math.log(light.photons / expected.photons)
                is_node = any(node.setting == new.setting for node in curve.nodes)
                seen = seen._replace(
                    level=level,
                    error=math.hypot(light.error, 0.0 if is_node else expected.error),
                    believed=level if curve.outdated(new)[1] else believed,
                )
            found.append(seen)
            session = [new]
        return found

    def at(self, moment: datetime) -> Curve:
        return self._curves[bisect.bisect_right(self._times, moment)]

    def after_next_reference(self, moment: datetime) -> Curve:
        """Empty if the next calibration is none: an operator's holds only from its time."""
        later = self.calibrations[bisect.bisect_right(self._times, moment) :][:1]
        return self.at(later[0].valid_from) if later and later[0].scan_id else Curve()

    def first_affected_by(self, moment: datetime) -> datetime | None:
        """The earliest time whose light an observation at `moment` bears on; None for any."""
        sessions = [
            each.time for each in self.observations(False) if each.time < moment.timestamp()
        ]
        return datetime.fromtimestamp(sessions[-AFTER], UTC) if len(sessions) >= AFTER else None

    def lagging_clock(self, taken_at: datetime, received_at: datetime) -> bool:
        """Whether a point that arrived after a fresh calibration is stamped just before it."""
        if not timedelta(0) < received_at - taken_at <= _LONGEST_CLOCK_LAG:
            return False
        first, last = (bisect.bisect_right(self._times, time) for time in (taken_at, received_at))
        return any(
            each.scan_id is None
            and each.received_at <= received_at
            and abs(each.received_at - each.valid_from) < _DATED_ON_ARRIVAL
            for each in self.calibrations[first:last]
        )
