"""What the service knows reaches the bench: slips, and the LEDs' calibrated ranges."""

import json

from pecal.client import Client
from tests.support.command import pecal_in_process

COUNTS = {"triggers": 10000, "pedestal": 2019}
DIM = {"triggers": 10000, "pedestal": 6065}


def test_a_slip_is_in_each_submission_and_once_in_the_log(client, pmt, caplog):
    sent = [client.submit(pmt, "s", at, COUNTS, taken_at="2999-01-01T00:00Z") for at in range(2)]
    [warning], [again] = (each.warnings for each in sent)
    assert again.code == warning.code
    assert caplog.messages == [f"pecal: {pmt}, scan s, point 0: {warning.message}"]
    assert client.submit(f"other {pmt}", "s", 0, COUNTS).warnings == ()


def test_a_slip_is_told_when_its_point_is_delivered_later(client, proxy, spool, pmt, caplog):
    def leave_queued(scan):
        proxy.standing_fault = "drop"
        assert not client.submit(pmt, scan, 0, COUNTS, taken_at="2999-01-01T00:00Z").warnings
        proxy.standing_fault = None

    leave_queued("first")
    assert client.flush().warnings[0] in caplog.text
    leave_queued("second")
    assert f"warning: {pmt}, scan second, point 0" in pecal_in_process("flush", "--spool", spool)[1]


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
