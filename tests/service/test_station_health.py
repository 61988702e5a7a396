"""A verdict is about the tube, whatever its station's LEDs do."""

import numpy as np
import pytest

from pecal_service import _stations
from tests.service.bench import CONFIG, Bench, Lab
from tests.support.api import in_process, ok, refused

ALL = list(range(7))
DIM_RING = np.array([1, 1, 0.55, 1, 1, 1, 1])


@pytest.fixture
def lab(tmp_path):
    with in_process(f"sqlite:///{tmp_path / 'campaign.db'}", CONFIG) as api:
        yield Lab(api)


@pytest.fixture
def bench(lab):
    """A station with a history of eight good tubes."""
    bench = Bench(lab)
    bench.scan_tubes(8)
    return bench


def test_a_fade_is_found_told_and_put_right(open_api):
    lab = Lab(open_api(CONFIG))
    bench = Bench(lab)
    before = bench.scan_tubes(3)
    assert bench.health()["status"] == "unknown"
    bad = bench.scan(lab.tube(0.2))
    before += bench.scan_tubes(5)
    assert bench.health()["status"] == "ok"

    bench.brightness[:] = 0.84
    faded = bench.scan_tubes(6, 0.28)
    assert (lab.statuses(before), lab.statuses(faded)) == ({"passed"}, {"retest"})
    assert lab.status(bad) == "failed"
    assert "LED 2" in lab.reasons(faded[0])
    health = bench.health()
    assert bench.suspects() == ALL
    assert health["leds"][2]["drift"] == pytest.approx(-0.16, abs=0.04)
    assert health["leds"][2]["since"] == "2026-01-01T09:30:00Z"
    assert "since 2026-01-01" in health["reasons"][0]
    assert [scan["in_doubt"] for scan in health["history"]] == [False] * 9 + [True] * 6
    assert ok(lab.api.get("/v1/stations"))["items"][0]["reasons"] == health["reasons"]

    hopeless = bench.scan(lab.tube(0.17))
    assert lab.status(hopeless) == "failed"
    bench.scan_reference()
    assert "going by its calibrations" in lab.reasons(faded[0])
    assert lab.statuses([bench.scan(serial) for serial in faded]) == {"passed"}
    assert lab.status(bench.scan(lab.tube(0.235))) == "failed"
    health = bench.health()
    assert health["status"] == "ok"
    assert [each["reference"] for each in health["calibrations"]] == ["REF"] * 7
    assert list(_stations.list_references(lab.api.campaign)) == ["REF"]
    # The first scans are corrected by half of the jump, which may have come before or after them.
    assert health["repeats"]["mean"] == pytest.approx(0.84**-0.5 - 1, abs=0.01)


@pytest.mark.parametrize(
    "station",
    [{"light": "calibrations"}, {"light": "reference"}, {"name": None}, {"channels": False}],
    ids=str,
)
def test_a_fade_is_found_however_the_light_is_known(lab, station):
    bench = Bench(lab, **station)
    for setting in (3000, 2800, 3300, 3100, 2900):
        bench.setting = 3000 if bench.light == "reference" else setting
        assert lab.status(bench.scan(lab.tube())) == "passed"
    bench.brightness[:] = 0.82
    faded = bench.scan_tubes(4, 0.28)
    assert (lab.statuses(faded), bench.suspects()) == ({"retest"}, ALL)
    bench.scan_reference()
    assert lab.statuses(faded) == {"retest"}
    assert lab.status(bench.scan(faded[0])) == "passed"


def test_two_reference_scans_show_a_drift_without_any_history(lab):
    bench = Bench(lab, light="reference")
    bench.brightness[:] = 0.95
    near, far = bench.scan(lab.tube(0.257)), bench.scan(lab.tube(0.22))
    assert (lab.status(near), bench.suspects()) == ("failed", [])
    bench.scan("REF")
    assert (lab.status(near), lab.status(far)) == ("retest", "failed")
    drift = bench.health()["history"][-1]["leds"][0]["deviation"]
    assert drift == pytest.approx(-0.05, abs=0.01)
    bench.scan("REF")
    assert (lab.status(near), bench.suspects()) == ("retest", [])


def test_a_slow_fade_fails_no_good_tube_and_stays_the_station_s_when_mended(lab, bench):
    tubes = []
    for bench.brightness[:] in np.linspace(1, 0.76, 30):
        tubes += bench.scan_tubes(1)
    assert (lab.statuses(tubes), bench.suspects()) == ({"passed", "retest"}, ALL)
    bench.brightness[:] = 1
    bench.scan_tubes(5)
    assert (lab.statuses(tubes), bench.suspects()) == ({"passed", "retest"}, [])


def test_small_steps_between_reference_scans_add_up_and_are_corrected(lab):
    bench = Bench(lab, light="reference")
    for bench.brightness[3] in (0.982, 0.964, 0.946):
        bench.scan("REF")
    assert bench.health()["light"][3]["light"][-1] == pytest.approx(-0.054, abs=0.01)
    serial = bench.scan(lab.tube())
    found = lab.summary(serial)["rings"][3]["pde"]["value"]
    assert found == pytest.approx(lab.truth[serial][3].mean(), rel=0.015)


def test_a_pass_that_too_much_light_could_explain_is_a_retest(lab, bench):
    bench.brightness[:] = 1.2
    weak = bench.scan(lab.tube(0.23))
    good = bench.scan_tubes(4, 0.3) + bench.scan_tubes(1, 0.34)
    assert (lab.status(weak), lab.status(good[-1])) == ("retest", "passed")
    assert "too bright" in lab.reasons(weak)
    bench.scan_reference()
    assert lab.status(bench.scan(weak)) == "failed"


@pytest.mark.parametrize("factors", [{2: 0.55}, {2: 1.6}, {3: 0.6, 4: 0.6}, {2: 0.6, 4: 0.6}])
def test_a_ring_that_differs_evenly_from_its_neighbours_needs_no_history(lab, factors):
    bench = Bench(lab)
    bench.brightness[list(factors)] = list(factors.values())
    serial = bench.scan(lab.tube(0.3))
    assert lab.status(serial) == "retest"
    assert [c for c in ALL if f"LED {c} " in lab.reasons(serial)] == list(factors)
    bench.scan_tubes(2)
    assert (lab.status(serial), bench.suspects()) == ("retest", list(factors))


@pytest.mark.parametrize("dimmed", [[0], [6], [0, 1, 2, 3]])
def test_dim_leds_at_the_edge_show_against_the_history(lab, bench, dimmed):
    bench.brightness[dimmed] = 0.4
    tubes = bench.scan_tubes(3)
    assert (lab.statuses(tubes), bench.suspects()) == ({"retest"}, dimmed)
    assert [c for c in ALL if f"LED {c}" in lab.reasons(tubes[0])][: len(dimmed)] == dimmed
    bench.brightness[:] = 1
    bench.scan_tubes(3)
    assert (lab.statuses(tubes), bench.suspects()) == ({"retest"}, [])


def test_one_bad_tube_among_good_ones_fails(lab, bench):
    patchy = lab.tube()
    lab.truth[patchy][3, :2] *= 0.4
    bad = [patchy, lab.tube(0.22), lab.tube(rings=np.array([1] * 6 + [0.5]))]
    for serial in bad:
        for _ in range(2):
            assert lab.status(bench.scan(serial)) == "failed"
        assert bench.suspects() == []
        bench.scan_tubes(1)
    assert lab.statuses(bad) == {"failed"}


def settle_by(evidence, bench, serial):
    if evidence == "reference":
        bench.scan_reference()
    elif evidence == "normal tubes":
        bench.scan_tubes(3)
    else:
        Bench(bench.lab, "B").scan(serial)


@pytest.mark.parametrize("evidence", ["reference", "normal tubes", "another station"])
def test_a_tube_with_a_dim_ring_fails_in_the_end(lab, bench, evidence):
    serial = bench.scan(lab.tube(rings=DIM_RING))
    assert lab.status(bench.scan(serial)) == "retest"
    settle_by(evidence, bench, serial)
    assert lab.status(serial) == "failed"
    assert "LED" not in lab.reasons(serial)
    assert lab.status(bench.scan(serial)) == "failed"


@pytest.mark.parametrize("evidence", ["reference", "normal tubes", "another station"])
def test_a_bad_delivery_fails_in_the_end(lab, bench, evidence):
    delivery = bench.scan_tubes(5, 0.225)
    assert lab.statuses(delivery) == {"retest"}
    settle_by(evidence, bench, delivery[-1])
    assert (lab.statuses(delivery), bench.suspects()) == ({"failed"}, [])
    assert lab.statuses([bench.scan(serial) for serial in delivery]) == {"failed"}


def test_a_bad_delivery_may_go_on_after_the_reference_scan(lab, bench):
    delivery = bench.scan_tubes(4, 0.225)
    bench.scan_reference()
    delivery += bench.scan_tubes(4, 0.225)
    assert (lab.statuses(delivery), bench.suspects()) == ({"failed"}, [])


def test_a_campaign_may_begin_with_a_bad_delivery(lab):
    bench = Bench(lab)
    delivery = bench.scan_tubes(6, 0.22)
    for _ in range(6):
        assert (lab.statuses(bench.scan_tubes(1)), bench.suspects()) == ({"passed"}, [])
    assert lab.statuses(delivery) == {"failed"}


def test_a_fade_right_after_a_reference_scan_is_no_delivery(lab, bench):
    bench.scan_reference()
    bench.brightness[:] = 0.8
    assert lab.statuses(bench.scan_tubes(4)) == {"retest"}


@pytest.mark.parametrize("sign", ["retest", "other station", "calibration", "statement"])
def test_normal_tubes_after_a_repair_do_not_condemn_those_before(lab, sign):
    bench = Bench(lab, light="calibrations" if sign == "calibration" else "stated")
    bench.scan_tubes(6)
    bench.brightness[:] = 0.8
    first, *others = bench.scan_tubes(4)
    if sign == "calibration":
        bench.calibrate()
    elif sign == "statement":
        bench.stated[:] = 0.8
    else:
        bench.brightness[:] = 1
        assert lab.status((bench if sign == "retest" else Bench(lab, "B")).scan(first)) == "passed"
    assert lab.statuses(bench.scan_tubes(3)) == {"passed"}
    assert (lab.statuses(others), bench.suspects()) == ({"retest"}, [])


def test_photons_that_the_station_has_put_right_are_not_corrected_twice(lab):
    bench = Bench(lab)
    bench.brightness[:] = 0.8
    bench.scan_reference()
    serial = lab.tube()
    corrected = lab.summary(bench.scan(serial))["pde"]["value"]
    bench.stated[:] = 0.8
    assert lab.summary(bench.scan(serial))["pde"]["value"] == pytest.approx(corrected, rel=0.01)


def test_another_model_is_no_drift_and_cannot_hide_one(lab, bench):
    assert lab.statuses(bench.scan_tubes(5, prefix="L") + bench.scan_tubes(3)) == {"passed"}
    assert bench.suspects() == []
    other = Bench(lab, "B")
    other.scan_tubes(13)
    other.brightness[:] = 0.8
    faded = other.scan_tubes(4)
    other.scan_tubes(6, prefix="L")
    assert (lab.statuses(faded), other.suspects()) == ({"retest"}, ALL)
    assert bench.suspects() == []


def test_a_dead_led_is_named(lab):
    bench = Bench(lab)
    bench.brightness[4] = 0
    serial = bench.scan(lab.tube())
    assert lab.status(serial) == "retest"
    assert lab.reasons(serial).startswith("LED 4 is dead")
    assert [led["dead"] for led in bench.health()["leds"]] == [c == 4 for c in ALL]
    bench.brightness[4] = 1
    bench.scan_tubes(3)
    assert (lab.status(serial), bench.suspects()) == ("retest", [])


def test_scans_that_do_not_count_are_no_evidence(lab, bench):
    for _ in range(3):
        bench.scan(lab.tube(0.2), purpose="check")
    assert bench.suspects() == []
    first, *others = bench.scan_tubes(3, 0.2)
    assert lab.status(first) == "retest"
    for serial in others:
        scan = ok(lab.api.get(f"/v1/pmts/{serial}"))["scan"]
        ok(lab.api.post(f"/v1/pmts/{serial}/scans/{scan}/set-aside", json={"reason": "Cable."}))
    assert (lab.status(first), bench.suspects()) == ("failed", [])


def test_stations_are_compared_by_the_tubes_that_both_scanned(lab):
    here, there = Bench(lab, "hall/1"), Bench(lab, "B")
    there.brightness[:] = 1.02
    for serial in here.scan_tubes(3):
        there.scan(serial)
    agreement = here.health()["between_stations"]
    assert [pair["other_station"] for pair in agreement["pairs"]] == ["B"] * 3
    assert agreement["mean"] == pytest.approx(1 / 1.02 - 1, abs=0.003)
    assert "no station 'C'" in refused(lab.api.get("/v1/stations/C"), 404)
