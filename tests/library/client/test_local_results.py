"""While the service is away the client must say what the service says later."""

import pytest

from pecal import InputError
from pecal.client import Client
from pecal.client._delivery import _local_results
from pecal.simulate import Station


def counts(pedestal, triggers=10000):
    return {"triggers": triggers, "pedestal": pedestal}


def led(setting, channel=2):
    return {"channel": channel, "setting": setting}


def peak(count):
    return {"triggers": 10000, "peak": 3, "count": count}


def spectra():
    station = Station()
    dark = station.take_histogram(10_000)
    station.set_led(0, station.setting_for(0, 1.6))
    return [dark, *({"signal": station.take_histogram(5000), "accumulate": True} for _ in "ab")]


# A step with "signal" is a measurement of one point; any other is the scan's dark run.
STORIES = {
    "newest dark run": [counts(9900), counts(9048), {"signal": counts(1827)}],
    "own dark run": [counts(9048), {"signal": counts(1827), "dark": counts(9990)}],
    "own dark rate": [
        counts(9048),
        {"signal": counts(1827), "dark_rate_hz": 2e4, "window_ns": 100},
    ],
    "accumulated counts": [
        {"signal": counts(5000)},
        {"signal": counts(2019)},
        counts(9048),
        {"signal": counts(1000, 5000), "accumulate": True},
        {"signal": counts(90, 500), "accumulate": True, "target_precision": 0.005},
    ],
    "accumulated dark runs": [
        {"signal": counts(1827), "dark": counts(9048)},
        {"signal": counts(1850), "dark": counts(9048), "accumulate": True},
        {"signal": counts(1800), "dark": counts(9100), "accumulate": True},
        {"signal": counts(1810), "accumulate": True},
    ],
    "options of the first run": [
        {"signal": counts(1827), "dark_rate_hz": 2e5, "window_ns": 100, "led": led(3000)},
        {"signal": counts(1850), "accumulate": True, "led": led(3000)},
    ],
    "LED history": [
        {"signal": counts(9000), "led": led(2200)},
        {"signal": counts(100), "led": led(2300, channel=5)},
        counts(9500),
        {"signal": counts(7000), "led": led(2500)},
        {"signal": counts(7050), "led": led(2500), "accumulate": True},
        {"signal": counts(5500), "led": led(2700)},
    ],
    "branch from history": [
        {"signal": counts(3700), "led": led(2500)},
        {"signal": peak(700), "led": led(4200)},
    ],
    "repeated id": [
        {"signal": counts(2019), "id": "first"},
        {"signal": counts(2000), "id": "second", "accumulate": True},
        {"signal": counts(2000), "id": "second", "accumulate": True},
    ],
    "refused run between": [
        {"signal": counts(2019), "led": led(3000)},
        {"signal": counts(1000), "led": led(3300), "accumulate": True},
        {"signal": counts(2000), "led": led(3000), "accumulate": True},
    ],
    "spectra": spectra(),
}


def play(client, pmt, steps):
    sent = None
    for step in steps:
        if isinstance(step, dict) and "signal" in step:
            own_id = {"id": f"{pmt}-{step['id']}"} if "id" in step else {}
            sent = client.submit(pmt, "s", 5, **step | own_id)
        else:
            client.submit_dark(pmt, "s", step)
    return sent


@pytest.mark.parametrize("story", STORIES)
@pytest.mark.parametrize("outage", ["throughout", "at the last step, in a new client"])
def test_the_local_result_is_the_services(proxy, spool, pmt, stored, story, outage):
    steps = STORIES[story]
    online = 0 if outage == "throughout" else len(steps) - 1
    with Client(proxy.url, spool=spool) as client:
        client.submit(pmt, "s", 6, counts(100), led=led(9000))
        client.submit_dark(pmt, "other", counts(5000))
        play(client, pmt, steps[:online])
    with Client(proxy.url, spool=spool) as client:
        proxy.standing_fault = "drop"
        sent = play(client, pmt, steps[online:])
        proxy.standing_fault = None
    assert sent.local
    assert sent.result == stored.result(pmt, "s", 5)


def test_a_run_that_cannot_be_pooled_has_no_local_result_and_the_service_decides(
    client, proxy, pmt
):
    client.submit(pmt, "s", 0, counts(2019), led=led(3000))
    proxy.standing_fault = "drop"
    sent = client.submit(pmt, "s", 0, counts(1000), led=led(3300), accumulate=True)
    assert sent.status == "queued"
    with pytest.raises(InputError, match="setting"):
        sent.result  # noqa: B018
    proxy.standing_fault = None
    assert client.flush().refused == 1


def test_a_fault_in_the_local_analysis_does_not_end_the_acquisition(offline, monkeypatch):
    monkeypatch.setattr(_local_results, "estimate_point", lambda *arguments: 1 / 0)
    sent = offline.submit("A", "s", 0, counts(2019))
    assert (sent.status, offline.queued()) == ("queued", 1)
    assert "ZeroDivisionError" in sent.problem
