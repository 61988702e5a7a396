"""What the service knows reaches the bench: slips, and the LEDs' calibrated ranges."""

import json

from pecal.client import Client

COUNTS = {"triggers": 10000, "pedestal": 2019}
DIM = {"triggers": 10000, "pedestal": 6065}


def test_the_last_calibrated_range_bounds_local_advice(proxy, spool, pmt):
    leds = [{"channel": 2, "calibrated_range": [2900, 3100]}, {"channel": 3}]
    proxy.faults = [(200, {}, json.dumps({"leds": leds}).encode())]
    with Client(proxy.url, spool=spool, station="Hall A") as client:
        assert client.calibrated_ranges() == {2: (2900, 3100)}
    for proxy.standing_fault in ("drop", (200, {}, b"<html>"), (404, {}, b"")):
        with Client(proxy.url, spool=spool, station="Hall A") as client:
            assert client.calibrated_ranges() == {2: (2900, 3100)}
            sent = client.submit(pmt, "s", 0, DIM, led={"channel": 2, "setting": 3000})
            assert sent.result.advice.setting == 3100
    proxy.standing_fault = None
    with Client(proxy.url, spool=spool, station="never seen") as client:
        assert client.calibrated_ranges() == {}
