"""36 tubes under one LED, to 36 verdicts. Start `pecal serve --config examples/bench.toml`."""

import numpy as np

from pecal.client import Client, submit_channels

CHANNELS, TRIGGERS = 36, 5_000
rng = np.random.default_rng(1)
light = rng.uniform(0.8, 1.2, CHANNELS)  # no two channels get the same share


def take(pde, setting):
    """In the place of your digitiser: a charge for each trigger and channel."""
    pulses = rng.poisson(pde * light * setting / 500, (TRIGGERS, CHANNELS))
    return rng.gamma(9 * pulses, 1 / 9) + rng.normal(0, 0.06, pulses.shape)


def measure(client, serials, scan, pde):
    lit, dark = take(pde, 3000), take(pde, 0)
    return submit_channels(client, serials, scan, lit, darks=dark, setting=3000, dark_rate_hz=20e3)


with Client(station="wall-1") as client:
    # A tube of known PDE in each channel calibrates that channel's light.
    references = {channel: f"EA-REF{channel}" for channel in range(CHANNELS)}
    for serial in references.values():
        client.mark_reference(serial, 0.28, 0.003)
    measure(client, references, "calibration", 0.28)

    tubes = {channel: f"EA{1000 + channel}" for channel in range(CHANNELS)}
    pde = np.where(np.arange(CHANNELS) == 7, 0.17, rng.uniform(0.28, 0.31, CHANNELS))
    report = measure(client, tubes, "first", pde)
    for serial in tubes.values():
        print(serial, client.status(serial).status)
print("The LED:", report.advice.action)
