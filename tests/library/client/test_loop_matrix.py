"""The closed loop with every kind of run, against a real server."""

import numpy as np
import pytest

from pecal.client import Client, LightLeakError, run_scan, scan_points
from pecal.simulate import Station, Tube
from pecal.waveforms import Integrator
from tests.support.server import Server

POINTS = scan_points([13, 28], azimuths=4)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    config = "scan.expected_points = 8\nlimits.min_pde = 0.2\nlimits.max_dark_rate_hz = 1e5"
    with Server(tmp_path_factory.mktemp("matrix"), config=config) as server:
        yield server


def scan(client, serial, station, kind, **options):
    integrator = Integrator(station.sample_ns, mv_per_count=1.0) if kind == "waveforms" else None
    return run_scan(
        client,
        serial,
        "s",
        points=POINTS,
        set_led=station.set_led,
        move_to=station.move_to,
        take=getattr(station, f"take_{kind}"),
        integrator=integrator,
        window_ns=None if integrator else station.window_ns,
        start=3000,
        limits=station.limits,
        photons=station.photons,
        target_precision=0.03,
        dark_triggers=15_000,
        **options,
    )


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("kind", ["counts", "histogram", "charges", "waveforms"])
def test_each_kind_of_run_leads_to_the_true_pde(service, tmp_path, kind, joint):
    station, serial = Station(Tube(seed=2), seed=2), f"{kind}-{joint}"
    with Client(service.url, spool=tmp_path) as client:
        report = scan(client, serial, station, kind, joint=joint)
        tube = client.status(serial)
    assert (tube.status, list(report.imprecise)) == ("passed", []), tube.reasons
    truth = np.mean([station.tube.pde(point.zenith_deg, point.azimuth_deg) for point in POINTS])
    assert tube.scans[0].summary.pde.value == pytest.approx(truth, rel=0.04)


def test_an_aborted_scan_reaches_the_server_with_its_cause(service, tmp_path):
    station = Station(Tube(seed=2), fault="light_leak")
    with Client(service.url, spool=tmp_path, station="A") as client, pytest.raises(LightLeakError):
        scan(client, "leaky", station, "counts")
    (incident,) = service.http.get("/v1/incidents?pmt=leaky").json()["items"]
    assert (incident["kind"], incident["station"]) == ("light_leak", "A")
