"""A small campaign with every kind of verdict, for the demo and for tests."""

import itertools
import random
import string
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from statistics import fmean

from pecal._models import ServiceError
from pecal.client import Client, Delivery, VoltageLimits, find_voltage
from pecal.simulate._station import Station, StationFault
from pecal.simulate._tube import ZENITHS_DEG, Tube, TubeFault, TubeKind

# The service's configuration under which each scan below gets its `status`.
CONFIG = """\
[scan]
zenith_deg = [13, 28, 41, 55, 66, 79, 85]

[led]
max_setting = 16383

[limits]
min_pde = 0.22
max_non_uniformity = 0.20
max_dark_rate_hz = 80_000
max_rel_sigma = 0.03
figures.tts = { max = 3.5, unit = "ns", required = false }

[voltage]
target_gain = 1e7

[models.simulated-dynode]
serial_prefixes = ["SIM-D"]

[models.simulated-large-dynode]
serial_prefixes = ["SIM-L"]
limits.min_gain = 7.5e6

[models.simulated-mcp]
serial_prefixes = ["SIM-M"]
limits.min_gain = 7.5e6

[models.simulated-sipm]
serial_prefixes = ["SIM-S"]
limits.min_pde = 0.35
limits.max_dark_rate_hz = 1_000_000
"""

_STATIONS = ("simulated-A", "simulated-B")
# This one sends no photons. The reference tube calibrates it, and one of its LEDs fades.
REFERENCE_STATION, FADING_CHANNEL = "simulated-C", 2
_TRIGGERS, _JOINT_TRIGGERS = 10_000, 4_400
_DARK_TRIGGERS = 50_000
_MU, _JOINT_MU = 1.6, 2.7
_CALIBRATION_ERROR = 0.015
_TIME_PER_POINT = timedelta(seconds=20)
_FIRST_LIVE_NUMBER = 101
_TARGET_GAIN = 1e7
_UNTESTED = ("SIM-D013", "SIM-D014", "SIM-D015")


@dataclass(frozen=True)
class PlannedScan:
    """`status` is the verdict that it should get, and `failed_limit` the limit that it misses.

    A scan with a `brightness`, that of the fading LED, is made at the reference tube's station.
    """

    pmt: str
    kind: TubeKind
    status: str
    hours_ago: float | None = None
    spectra: bool = False
    tube_fault: TubeFault | None = None
    station_fault: StationFault | None = None
    failed_limit: str | None = None
    scan: str = "scan-1"
    points: int = 168
    joint: bool = False
    brightness: float | None = None
    is_reference: bool = False
    # Its operating voltage is found first.
    finds_voltage: bool = False

    @property
    def number(self) -> int:
        return int(self.pmt.lstrip(string.ascii_uppercase + "-"))

    def tube(self) -> Tube:
        return Tube(self.kind, fault=self.tube_fault, seed=self.number)

    def reference(self) -> dict[str, object]:
        """What an operator would know of it as a reference tube."""
        tube, azimuths_deg = self.tube(), range(0, 360, 15)
        rings = [fmean(tube.pde(zenith, at) for at in azimuths_deg) for zenith in ZENITHS_DEG]
        return {"pde": rings, "pde_sigma": _CALIBRATION_ERROR * fmean(rings)}

    @property
    def story(self) -> str:
        if self.is_reference:
            return "reference tube"
        if self.brightness not in (None, 1):
            return "faded LED"
        return (self.tube_fault or self.station_fault or "no fault").replace("_", " ")


CAMPAIGN = (
    PlannedScan("SIM-D000", "dynode", "passed", 102, brightness=1, is_reference=True),
    PlannedScan("SIM-D001", "dynode", "retest", 100, brightness=1),
    PlannedScan("SIM-D002", "dynode", "retest", 98, station_fault="light_leak"),
    PlannedScan("SIM-D003", "dynode", "failed", 76, tube_fault="low_pde", failed_limit="min_pde"),
    PlannedScan("SIM-M004", "mcp", "passed", 74, spectra=True, joint=True, tube_fault="gain_patch"),
    PlannedScan("SIM-D002", "dynode", "passed", 72, scan="scan-2"),
    PlannedScan(
        "SIM-D005",
        "dynode",
        "failed",
        51,
        tube_fault="dead_patch",
        failed_limit="max_non_uniformity",
    ),
    PlannedScan("SIM-S006", "sipm", "passed", 49),
    PlannedScan(
        "SIM-L007",
        "dynode",
        "failed",
        28,
        spectra=True,
        tube_fault="low_gain",
        failed_limit="min_gain",
    ),
    PlannedScan(
        "SIM-D008",
        "dynode",
        "failed",
        26,
        tube_fault="high_dark_rate",
        failed_limit="max_dark_rate_hz",
    ),
    PlannedScan("SIM-D009", "dynode", "retest", 24, station_fault="dead_led"),
    PlannedScan("SIM-D011", "dynode", "passed", 22, brightness=0.48),
    PlannedScan(
        "SIM-D000", "dynode", "passed", 5, scan="scan-2", brightness=0.45, is_reference=True
    ),
    PlannedScan("SIM-D010", "dynode", "passed", 3, finds_voltage=True),
    PlannedScan("SIM-D016", "dynode", "passed", 2.5),
    PlannedScan("SIM-D018", "dynode", "passed", 2),
    PlannedScan("SIM-L012", "dynode", "in_progress", 1, spectra=True, points=40),
)


def vendor_sheet() -> str:
    """Two deliveries, as CSV. The vendor's efficiency is that at the top of the tube."""
    tubes = {scan.pmt: scan for scan in CAMPAIGN}
    tubes |= {pmt: PlannedScan(pmt, "dynode", "untested") for pmt in _UNTESTED}
    rows = [
        f"{pmt},SIM-{'spring' if scan.number < 8 else 'autumn'},"
        f"{100 * scan.tube().pde(ZENITHS_DEG[0], 0):.1f}"
        for pmt, scan in sorted(tubes.items())
    ]
    return "\n".join(["serial,batch,Efficiency at the top (%)", *rows, ""])


def _set_voltage(client: Client, plan: PlannedScan, station: Station) -> float | None:
    rated_v = station.tube.rated_voltage_v
    station.move_to(station.points[0])
    report = find_voltage(
        client,
        plan.pmt,
        "voltage",
        set_voltage=station.set_voltage,
        set_led=station.set_led,
        take=station.take_histogram,
        start=station.setting_for(0, _MU),
        limits=station.limits,
        start_v=round(0.9 * rated_v, -1),
        voltage_limits=VoltageLimits(
            min_v=0.7 * rated_v, max_v=1.2 * rated_v, max_step_v=60, safe_v=0
        ),
        target_gain=_TARGET_GAIN,
    )
    return report.voltage_v


def live_scans(client: Client) -> Iterator[None]:
    """Each step sends one more point, taken now. A new tube follows each that is finished."""
    for number in itertools.count(_FIRST_LIVE_NUMBER, len(_STATIONS)):
        yield from send_scan(
            client, PlannedScan(f"SIM-L{number}", "dynode", "passed", spectra=True)
        )


def send_scan(client: Client, plan: PlannedScan) -> Iterator[None]:
    """Each step sends one run: the dark run, then the points."""
    for delivery in _measure(client, plan):
        if delivery.status != "delivered":
            raise ServiceError(f"{plan.pmt} was not delivered: {delivery.problem}")
        yield


def _measure(client: Client, plan: PlannedScan) -> Iterator[Delivery]:
    """Measure at the station's standing set points, whatever goes wrong."""
    states_photons = plan.brightness is None
    bench = plan.number % len(_STATIONS) if states_photons else len(_STATIONS)
    station = Station(plan.tube(), fault=plan.station_fault, seed=bench)
    if plan.brightness is not None:
        station.leds[FADING_CHANNEL].brightness = plan.brightness
    when_new = Station(Tube(plan.kind), seed=bench)
    mu, triggers = (_JOINT_MU, _JOINT_TRIGGERS) if plan.joint else (_MU, _TRIGGERS)
    take = station.take_histogram if plan.spectra else station.take_counts
    began = None if plan.hours_ago is None else datetime.now(UTC) - timedelta(hours=plan.hours_ago)

    voltage = _set_voltage(client, plan, station) if plan.finds_voltage else None
    yield client.submit_dark(plan.pmt, plan.scan, take(_DARK_TRIGGERS))
    for channel, ring in itertools.groupby(station.points[: plan.points], lambda p: p.channel):
        setting = when_new.setting_for(channel, mu)
        led: dict[str, float] = {"channel": channel, "setting": setting}
        if states_photons:
            photons = station.photons(channel, setting)
            led |= {"photons": photons, "photons_sigma": _CALIBRATION_ERROR * photons}
        station.set_led(channel, setting)
        for point in ring:
            station.move_to(point)
            yield client.submit(
                plan.pmt,
                plan.scan,
                point.point,
                take(triggers),
                led=led,
                joint=plan.joint,
                high_voltage_v=voltage,
                window_ns=station.window_ns,
                station=_STATIONS[bench] if states_photons else REFERENCE_STATION,
                zenith_deg=point.zenith_deg,
                azimuth_deg=point.azimuth_deg,
                taken_at=began and began + point.point * _TIME_PER_POINT,
                metadata={"simulated": True},
            )
        station.set_led(channel, 0)
    if plan.hours_ago and plan.points == len(station.points):
        tts = round(random.Random(plan.number).gauss(2.8, 0.15), 2)
        client.submit_figure(plan.pmt, "tts", tts, sigma=0.1, unit="ns")
