"""From waveforms in memory to a stored point. Start `pecal serve`, or set PECAL_URL."""

from pecal.client import Client
from pecal.simulate import Station, Tube
from pecal.waveforms import Integrator

station = Station(Tube("dynode", seed=1), seed=1)  # in the place of your digitiser
station.move_to(station.points[0])
station.set_led(0, station.setting_for(0, 1.6))
integrator = Integrator(station.sample_ns, mv_per_count=1.0)
for _ in range(10):
    integrator.add(station.take_waveforms(1000))  # events by samples, here in mV
run = integrator.finish()
with Client() as client:
    sent = client.submit("EA3369", "waveforms", 0, **run.fields())
print(f"{sent.status}: mu {sent.result.mu:.3f}, gate {run.gate} ns, dark {run.dark_rate_hz:.0f} Hz")
