"""What the pages draw, read back from their markup."""

import html
import math
import re
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pecal
from pecal_service._config import Geometry
from pecal_service._queries import status
from pecal_service._queries.overview import Day
from pecal_service._web.charts.axes import linear_axis
from pecal_service._web.charts.campaign_charts import days_chart
from pecal_service._web.charts.precision_chart import precision_chart
from pecal_service._web.charts.spectrum_chart import spectrum_chart
from pecal_service._web.charts.tube_map import draw_map
from tests.support.api import COUNTS, measurement, ok, post, post_batch, refused
from tests.web.markup import NOT_A_NUMBER, corners, shown
from tests.web.odd_scans import SCANS, SPECTRA, histogram, lit, measurements

POINT = "/pmts/EA1/scans/s/points/0"


def map_of(site, serial, sent=None):
    post_batch(site, sent or measurements(serial))
    return draw_map(status.read_scan(site.campaign, serial, "s"), Geometry())


def test_every_odd_scan_and_spectrum_has_its_page(site):
    for serial in SCANS:
        post_batch(site, measurements(serial))
        cells = re.findall(r'<a href="[^"]*" data-key="(\d+)"', shown(site, f"/pmts/{serial}"))
        assert cells == [str(point) for point in range(len(SCANS[serial]))]
    for point, name in enumerate(SPECTRA):
        assert 'class="area lit" d="M' in shown(site, f"/pmts/SHAPES/scans/s/points/{point}"), name
    assert "SHAPES" in shown(site, "/")


def test_without_photons_colours_compare_only_within_one_light(site):
    drawn = map_of(site, "RELATIVE")
    values = drawn.colouring.values
    assert drawn.colouring.quantity == "relative_mu"
    assert values.pop(5) == pytest.approx(60, abs=1)
    assert list(values.values()) == pytest.approx([100] * 99, abs=8)
    assert "relative μ, not PDE" in shown(site, "/pmts/RELATIVE")


@pytest.mark.parametrize(
    "other_light",
    [
        {"led": {"channel": 0, "setting": 2}},
        {"led": {"channel": 1, "setting": 1}},
        {"led": {"channel": 0}},
        {"station": "another"},
    ],
)
def test_a_point_with_a_light_of_its_own_has_no_colour(site, other_light):
    sent = [measurement(point, led={"channel": 0, "setting": 1}) for point in range(3)]
    sent[2] |= other_light
    coloured = [cell.point for cell in map_of(site, "EA1", sent).cells if cell.colour]
    assert coloured == [0, 1]


def test_with_photons_equal_efficiency_has_equal_colour(site):
    lights = [(0.8, 4), (1.6, 8), (1.6, 4)]
    sent = [
        measurement(at, signal=lit(mu), led={"photons": n}) for at, (mu, n) in enumerate(lights)
    ]
    drawn = map_of(site, "EA1", sent)
    assert drawn.colouring.values == pytest.approx({0: 20, 1: 20, 2: 40}, abs=0.05)
    assert drawn.cells[0].colour == drawn.cells[1].colour != drawn.cells[2].colour


def test_points_lie_at_their_angles(site):
    shapes = map_of(site, "CROSS").layout.shapes
    assert (shapes[0].x, shapes[0].y) == (0, 0)
    directions = [math.degrees(math.atan2(shapes[at].x, -shapes[at].y)) % 360 for at in range(1, 9)]
    assert directions == pytest.approx([0, 90, 180, 270] * 2)
    assert shapes[6].x > shapes[2].x


def test_no_position_is_made_up_and_no_point_hides_another(site):
    assert map_of(site, "EIGHT").layout.radius is None
    assert map_of(site, "MERIDIAN").layout.radius is None
    assert len({cell.shape for cell in map_of(site, "ONE-SPOT").cells}) == 4


def test_the_drawn_spectrum_has_the_counts_and_the_pedestal_lies_on_it():
    signal, dark = (pecal.as_spectrum(histogram(mu, seed)) for mu, seed in ((1.6, 1), (0.01, 2)))
    chart = spectrum_chart(signal, pecal.pool([dark, dark]), pecal.estimate(signal, dark))
    assert corners(chart, "lit")[1].max() == pytest.approx(max(signal.counts), rel=0.01)
    assert corners(chart, "dark")[1].max() == pytest.approx(max(dark.counts), rel=0.01)
    charge, height = corners(chart, "pedestal")
    assert charge[height.argmax()] == pytest.approx(0, abs=0.04)
    assert height.max() == pytest.approx(max(signal.counts), rel=0.2)


def test_merging_bins_keeps_a_peak_in_the_last_one():
    signal = pecal.Histogram(low=0, high=1, counts=[10] * 1000 + [5000])
    chart = spectrum_chart(signal, None, pecal.estimate(COUNTS))
    assert corners(chart, "lit")[1].max() >= 5000


@pytest.mark.parametrize(
    ("signal", "dark", "peak"),
    [
        (COUNTS, None, 0),
        (lit(0.7), lit(0.3, 2000), 0),
        ({"triggers": 10_000, "peak": 3, "count": 700, "branch": "high"}, None, 3),
    ],
)
def test_a_counted_point_lies_on_its_precision_curve(signal, dark, peak):
    result = pecal.estimate(signal, dark)
    chart = precision_chart(result, peak)
    (mu,), (error,) = corners(chart, "here")
    assert (mu, error) == pytest.approx((result.mu, 100 * result.rel_sigma), rel=0.01)
    assert np.interp(mu, *corners(chart, "data")) == pytest.approx(error, rel=0.02)


def test_a_pool_is_drawn_whole_but_for_runs_set_aside(site):
    post(site, id="superseded", signal=lit(3))
    for name in "abc":
        post(site, id=name, accumulate=name != "a")
    ok(site.put("/v1/pmts/EA1/scans/s/dark", json=lit(0.01)))
    assert "0: 6,057 triggers" in shown(site, POINT)
    assert "0: 29,700 dark triggers, scaled" in shown(site, POINT)
    assert "20,000 triggers, accumulated from 2 runs" in shown(site, f"{POINT}?id=b")
    for name in ("b", "superseded"):
        ok(site.post(f"/v1/measurements/{name}/set-aside", json={"reason": "leak"}))
    assert "0: 4,038 triggers" in shown(site, POINT)
    for name in "ac":
        ok(site.post(f"/v1/measurements/{name}/set-aside", json={"reason": "leak"}))
    assert "This measurement is set aside" in shown(site, POINT)
    assert "0 of 168 points" in shown(site, "/pmts/EA1")


FINITE = st.floats(-1e30, 1e30)


@settings(max_examples=200)
@given(st.lists(FINITE, min_size=2, max_size=6, unique=True))
def test_any_charges_can_be_drawn(values):
    result = pecal.estimate(COUNTS)
    listed = pecal.Charges(charges=values)
    binned = pecal.Histogram(edges=sorted(values), counts=[3] * (len(values) - 1))
    for signal, dark in ((listed, binned), (binned, listed)):
        chart = spectrum_chart(signal, dark, result)
        assert corners(chart, "lit")[1].max() > 0.5
        assert not NOT_A_NUMBER.search("".join(mark.path for mark in chart.marks))


@given(FINITE, FINITE, st.booleans())
def test_an_axis_holds_its_range_and_its_ticks_differ(one, other, widen):
    axis = linear_axis(min(one, other), max(one, other), "", widen=widen)
    assert all(-1e-5 <= axis.share(value) <= 1 + 1e-5 for value in (one, other))
    assert 2 <= len({name for _, name in axis.ticks}) == len(axis.ticks) <= 9


def test_four_years_of_days_keep_their_rate():
    chart = days_chart([Day(day=date(2020, 1, 1) + timedelta(n), tubes=14) for n in range(1461)])
    assert len(chart.marks) <= 90
    assert set(corners(chart, "bar")[1].round(1)) == {0, 14}


def test_paging_keeps_the_filters_and_shows_each_tube_once(api):
    serials = [f"T{number:02}" for number in range(60)]
    post_batch(api, (measurement(pmt=serial, station="a&b") for serial in serials))
    post(api, pmt="U", station="other")
    listed, following = [], ["/?station=a%26b&model=&since="]
    while following:
        page = shown(api, following[0])
        listed += re.findall(r'<tr data-key="(\w+)"', page)
        following = re.findall(r'href="([^"]*)#tubes">Next page', page)
    assert listed == serials


def test_a_poll_draws_again_only_what_has_changed(api):
    def changed(path, change):
        tag = api.get(path).headers["etag"]
        change()
        return {200: True, 304: False}[api.get(path, headers={"If-None-Match": tag}).status_code]

    post(api, station="A", led={"channel": 0, "setting": 1}, taken_at="2020-01-02T00:00:00Z")
    light = {"station": "A", "channel": 0, "setting": 1, "photons": 6}
    light["valid_from"] = "2020-01-01T00:00:00Z"
    assert not changed("/", lambda: None)
    assert changed("/", lambda: post(api, pmt="EA10"))
    assert not changed("/pmts/EA1", lambda: post(api, pmt="EA10"))
    assert changed("/pmts/EA1", lambda: ok(api.post("/v1/led-calibrations", json=light), 201))
    assert changed(POINT, lambda: ok(api.put("/v1/pmts/EA1/scans/s/dark", json=lit(0.01))))
    assert changed(POINT, lambda: post(api))


def test_a_wrong_address_gets_a_page_that_names_the_cause(api):
    post(api)
    for path, code, cause in [
        ("/pmts/EA2", 404, "There is no tube 'EA2'."),
        ("/pmts/EA1/scans/t", 404, "has no scan 't'"),
        ("/pmts/EA1/scans/s/points/9", 404, "has no point 9"),
        ("/pmts/EA1/scans/s/points/x", 404, "no page at this address"),
        (f"{POINT}?id=%00", 404, "has no measurement"),
        ("/pmts/%00", 404, "no page at this address"),
        ("/nowhere", 404, "no page at this address"),
        ("/?status=fine", 422, "status[0]"),
        ("/?cursor=zz", 422, "cursor"),
        ("/find?serial=a%00b", 422, "control characters"),
    ]:
        reply = api.get(path, headers={"Accept": "text/html"})
        assert (reply.status_code, cause in html.unescape(reply.text)) == (code, True), path
    refused(api.get("/nowhere"), 404)
    refused(api.get("/v1/nowhere", headers={"Accept": "text/html"}), 404)
