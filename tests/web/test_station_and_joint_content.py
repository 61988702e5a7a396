"""What the pages draw of stations, of a run against time and of a joint analysis."""

import html
import re
import threading
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pecal
from pecal_service import _stations
from pecal_service._http import routing
from pecal_service._recording import joint_analysis
from pecal_service._web import text
from pecal_service._web.charts import station_charts
from pecal_service._web.charts.timeline_charts import timeline_charts
from tests.operations.helpers import eventually
from tests.service.bench import CONFIG, Bench, Lab
from tests.support.api import COUNTS, in_process, measurement, post, post_batch
from tests.web.markup import corners, shown
from tests.web.troubled_lab import send_spectra


def test_a_drift_is_drawn_at_its_size(tmp_path):
    with in_process(f"sqlite:///{tmp_path / 'campaign.db'}", CONFIG) as site:
        bench = Bench(Lab(site), "A", "reference")
        bench.scan_tubes(6)
        bench.brightness[4] = 0.98
        bench.scan_reference()
        bench.brightness[4] *= 0.8
        bench.scan_tubes(6)
        station = _stations.read_station(site.campaign, "A")
    for led, chart in station_charts.light_charts(station):
        at, change = corners(chart, "model")
        assert at[[0, -1]] == pytest.approx([0, 13], abs=0.05)
        assert change[-1] == pytest.approx(-2 if led.channel == 4 else 0, abs=1.5)
        assert chart.y.low < -20, "the tubes show a drift that no reference scan has seen yet"


def test_a_station_without_history_has_its_page(site):
    assert "first measurement or calibration" in shown(site, "/stations")
    post(site)
    assert "nothing yet to compare" in shown(site, "/stations/(unnamed)")
    assert site.get("/stations/nowhere").status_code == 404
    assert site.get("/stations/%00").status_code == 404


def test_each_block_is_drawn_at_its_triggers():
    timeline = pecal.Timeline(
        ends=[1000, 2000, 4000],
        mu=[1.6, None, 0.8],
        sigma=[0.05, None, 0.03],
        baseline=[0.0, None, -0.4],
        suspect=[(2001, 4000)],
    )
    result = pecal.estimate(COUNTS)
    mu, baseline = timeline_charts(result.model_copy(update={"timeline": timeline}))
    for chart, heights in ((mu, [1.6, 0.8]), (baseline, [0, -0.4])):
        triggers, drawn = corners(chart, "dot")
        assert triggers == pytest.approx([500, 3000], abs=5)
        assert drawn == pytest.approx(heights, abs=0.01)
        assert set(corners(chart, "flagged")[0].round(-1)) == {2000, 4000}
    assert timeline_charts(result) == []


def test_a_pending_joint_analysis_is_said_and_its_end_redraws_the_page(site, monkeypatch):
    go_on = threading.Event()

    def held_up(*arguments):
        assert go_on.wait(60)
        return pecal.estimate_scan(*arguments)

    monkeypatch.setattr(joint_analysis, "estimate_scan", held_up)
    monkeypatch.setattr(routing, "WRITE_PATIENCE_SECONDS", 0)
    send_spectra(site, "G", azimuths=2)
    pages = ("/pmts/G", "/pmts/G/scans/s/points/0")
    assert all("is pending" in shown(site, path) for path in pages)
    assert "<p>each point alone</p>" in shown(site, "/pmts/G")
    seen = {"If-None-Match": site.get("/pmts/G").headers["etag"]}
    go_on.set()
    eventually(lambda: site.get("/pmts/G", headers=seen).status_code == 200)
    assert not any("is pending" in shown(site, path) for path in pages)
    assert "<p>joint analysis</p>" in shown(site, "/pmts/G")


def test_counting_from_one_or_a_stray_point_leaves_the_map_as_it_is(site):
    def cells(serial, numbers):
        post_batch(site, (measurement(number, pmt=serial) for number in numbers))
        return re.findall(r'class="cell [^"]*" d="([^"]*)"', shown(site, f"/pmts/{serial}"))

    usual = cells("USUAL", range(168))
    assert cells("FROM-ONE", range(1, 169)) == usual
    assert cells("STRAY", [*range(168), 1000]) == usual


def test_figures_are_kept_whole():
    marked = text.prose("Gain 9.6e+06 ± 0.1e+06 at 20.0 kHz ± 2.0 kHz since 2026-01-31: 3-5, 9.")
    assert re.findall(r'"whole">(.*?)<', marked.replace("\N{MULTIPLICATION SIGN}", "x")) == [
        "9.6x10⁶ ± 0.1x10⁶",
        "20.0 kHz ± 2.0 kHz",
        "2026-01-31",
        "3-5",
    ]
    assert text.prose("A1e-03 and '1e+05'").striptags() == "A1e-03 and '1e+05'"


@given(st.text("<>&\"' ±%.,-019kHz"))
def test_keeping_figures_whole_changes_no_text(sentence):
    bare = re.sub(r'<span class="whole">|</span>', "", text.prose(sentence))
    assert "<" not in bare
    assert html.unescape(bare) == sentence


@pytest.mark.parametrize(
    ("seconds", "age"),
    [(-30, (0, "s")), (119, (119, "s")), (120, (2, "min")), (9000, (2, "h")), (4e5, (4, "days"))],
)
def test_an_age_has_the_unit_that_suits_it(seconds, age):
    now = datetime.now(UTC)
    assert text.age(now - timedelta(seconds=seconds), now) == age
