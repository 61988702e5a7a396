"""Slips at the bench. Each takes the place of one tube's ordinary scan."""

from datetime import UTC, datetime, timedelta

from benchmarks.campaign.lab import Lab, path_of
from benchmarks.campaign.world import MAX_DARK_RATE_HZ, Station, Tube, draw_led

_DAMAGE = 0.72


def _stamped(points, moment):
    return [point | {"taken_at": moment.isoformat()} for point in points]


def year_ahead(lab: Lab, station: Station, tube: Tube) -> None:
    lab.send(tube, _stamped(lab.measure(station, tube), datetime.now(UTC) + timedelta(days=365)))
    tube.pde *= _DAMAGE
    lab.scan(station, tube)


def one_point_in_2000(lab: Lab, station: Station, tube: Tube) -> None:
    lab.scan(station, tube)
    tube.pde *= _DAMAGE
    first, *others = lab.measure(station, tube)
    lab.send(tube, [*_stamped([first], datetime(2000, 1, 1, tzinfo=UTC)), *others])


def point_1000(lab: Lab, station: Station, tube: Tube) -> None:
    points = lab.measure(station, tube)
    dim = {"triggers": 10_000, "pedestal": 6_000}
    lab.send(tube, [*points, points[0] | {"point": 1000, "signal": dim, "led": {"photons": 5.6}}])


def numbered_from_1(lab: Lab, station: Station, tube: Tube) -> None:
    lab.send(tube, [point | {"point": point["point"] + 1} for point in lab.measure(station, tube)])


def look_alike_serial(lab: Lab, station: Station, tube: Tube) -> None:
    """Of a tube that misses its model's limit."""
    tube.dark_rate_hz = 1.8 * MAX_DARK_RATE_HZ[tube.serial[:2]]
    cyrillic = tube.serial.replace("A", "\N{CYRILLIC CAPITAL LETTER A}")
    hidden = f"{tube.serial[0]}\N{ZERO WIDTH SPACE}{tube.serial[1:]}"
    tube.sent_as = str(lab.rng.choice([tube.serial.lower(), cyrillic, hidden]))
    lab.scan(station, tube)


def name_used_again(lab: Lab, station: Station, tube: Tube) -> None:
    """The second run breaks off, so that its points would stand beside the first's."""
    first = _stamped(lab.measure(station, tube), lab.now - timedelta(days=31))
    lab.send(tube, first)
    tube.pde *= 0.8
    second = [point | {"scan": first[0]["scan"]} for point in lab.measure(station, tube)]
    lab.send(tube, second[: len(second) // 3])


def into_a_scan_set_aside(lab: Lab, station: Station, tube: Tube) -> None:
    lab.scan(station, tube)
    points = lab.measure(station, tube)
    lab.send(tube, points[:12])
    scan = f"{path_of(tube.sent_as)}/scans/{points[0]['scan']}"
    lab.call("POST", f"{scan}/set-aside", {"reason": "The cable was loose."})
    tube.pde *= _DAMAGE
    again = [point | {"scan": points[0]["scan"]} for point in lab.measure(station, tube)]
    if "scan_set_aside" in lab.send(tube, again):
        lab.call("POST", f"{scan}/restore", {"reason": "It was measured again."})


def wrong_serial(lab: Lab, station: Station, tube: Tube) -> None:
    """The operator notices. Where the scan cannot be moved, the tube is scanned again later."""
    points = [point | {"pmt": f"{tube.serial}7"} for point in lab.measure(station, tube)]
    lab.send(tube, points)
    scan, why = f"{path_of(points[0]['pmt'])}/scans/{points[0]['scan']}", {"reason": "Mistyped."}
    target = {"pmt": tube.serial, "scan": points[0]["scan"]}
    if lab.http.post(f"{scan}/move", json=target | why).is_error:
        lab.call("POST", f"{scan}/set-aside", why)


def voltage_check(lab: Lab, station: Station, tube: Tube) -> None:
    lab.scan(station, tube)
    lab.send(tube, lab.measure(station, tube)[:1])


def slow_clock(lab: Lab, station: Station, tube: Tube) -> None:
    """It plays in the server's own time, and so must be the campaign's last scan."""
    lab.now = datetime.now(UTC) - timedelta(minutes=40)
    for channel in range(7):
        station.leds[channel] = draw_led(lab.rng)
        station.leds[channel].brightness = 0.6
        lab.calibrate(station, channel, dated=False)
    lab.scan(station, tube)


DURING_THE_CAMPAIGN = (
    year_ahead,
    one_point_in_2000,
    point_1000,
    numbered_from_1,
    look_alike_serial,
    name_used_again,
    into_a_scan_set_aside,
    wrong_serial,
    voltage_check,
)
