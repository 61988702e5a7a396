"""From a digitiser's waveforms to a verdict. Start `pecal serve --config examples/pecal.toml`."""

from datetime import UTC, datetime

from pecal.client import Client, run_scan
from pecal.simulate import Station, Tube
from pecal.waveforms import Integrator

station = Station(Tube("dynode", seed=1), seed=1)  # in the place of your hardware
points = station.points[::8]  # three azimuths of each ring, to be quick

with Client(station="bench-1") as client:
    run_scan(
        client,
        "EA3369",
        f"{datetime.now(UTC):%Y%m%d-%H%M%S}",
        points=[point._replace(point=number) for number, point in enumerate(points)],
        expected_points=len(points),
        set_led=station.set_led,
        move_to=station.move_to,
        take=station.take_waveforms,  # (triggers) -> events by samples, here in mV
        integrator=Integrator(station.sample_ns, mv_per_count=1.0),
        start=3000,
        limits=station.limits,
        photons=station.photons,  # or scan a reference tube
        target_precision=0.03,
        dark_triggers=10_000,
    )
    tube = client.status("EA3369")
print(f"{tube.pmt}: {tube.status}", *tube.reasons, sep="\n  ")
