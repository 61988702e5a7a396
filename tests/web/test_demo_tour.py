"""The simulated campaign in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from pecal.client import Client
from pecal.simulate._campaign import CAMPAIGN, CONFIG, live_scans, send_scan
from pecal_service._app.demo import BANNER
from tests.support.api import ok
from tests.support.server import Server

PLANS = [plan for plan in CAMPAIGN if plan.pmt in ("SIM-D002", "SIM-D005", "SIM-D009", "SIM-L012")]
PAGES = ("/", "/pmts/SIM-D009", "/pmts/SIM-L012/scans/scan-1/points/3", "/sign-in")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with (
        Server(folder, config=CONFIG, options=["--banner", BANNER]) as server,
        Client(server.url) as server.client,
    ):
        for plan in PLANS:
            list(send_scan(server.client, plan))
        yield server


def test_from_campaign_to_tube_to_point(page, demo):
    page.goto(demo.url)
    for plan in {plan.pmt: plan for plan in PLANS}.values():
        row = page.locator("#tubes tr", has_text=plan.pmt)
        expect(row.locator(".badge")).to_have_text(plan.status.replace("_", " ").capitalize())
    expect(page.locator("#counts li", has_text="Yield").locator("b")).to_have_text("50 %")
    expect(page.locator("#distributions .chart")).to_have_count(3)
    expect(page.locator("#stability .station li")).to_have_count(14)

    page.locator("#tubes").get_by_role("link", name="SIM-L012").click()
    expect(page.locator("#reasons")).to_contain_text("128 points are missing")
    expect(page.locator("#map a")).to_have_count(40)
    expect(page.locator("#map .cells .missing")).to_have_count(128)
    expect(page.locator("#colour-scale")).to_contain_text("PDE (%)")
    expect(page.locator("#leds tbody tr")).to_have_count(2)

    cell = page.locator('#map a[data-key="30"]')
    cell.hover()
    expect(page.locator("#tip")).to_contain_text("zenith 28°, azimuth 90°")
    cell.click()
    result = ok(demo.http.get("/v1/pmts/SIM-L012/scans/scan-1/points/30"))["result"]
    expect(page.locator("h1")).to_contain_text("Point 30")
    expect(page.locator("#mu")).to_contain_text(f"{result['mu']:.3f} ±")
    for drawn in (".lit", ".dark", ".pedestal"):
        expect(page.locator(f"#spectrum .marks {drawn}")).to_be_visible()
    expect(page.locator("#precision .marks .here")).to_be_visible()
    page.get_by_role("link", name="Point 31").click()
    expect(page.locator("h1")).to_contain_text("Point 31")


def test_a_tube_says_why_and_what_to_redo(page, demo):
    page.goto(f"{demo.url}/pmts/SIM-D005")
    expect(page.locator("#status")).to_have_text("Failed")
    expect(page.locator("#reasons li").first).to_have_text(re.compile("Non-uniformity .* above"))
    expect(page.locator("#figures .failed")).to_have_text("failed:max 20 %")

    page.goto(f"{demo.url}/pmts/SIM-D009")
    redo = ok(demo.http.get("/v1/pmts/SIM-D009/scans/scan-1"))["verdict"]["redo_points"]
    assert len(redo) == 24
    assert sorted(map(int, page.locator("#redo a").all_inner_texts())) == redo
    expect(page.locator("#map .overlay .mark")).to_have_count(24)
    expect(page.locator("#leds tr", has_text="Dead LED")).to_have_count(1)


def test_an_earlier_scan_is_not_taken_for_the_tubes_status(page, demo):
    page.goto(f"{demo.url}/pmts/SIM-D002")
    expect(page.locator("#status")).to_have_text("Passed")
    page.locator("#scans").get_by_role("link", name="scan-1").click()
    expect(page.locator("#status")).to_have_text("Retest")
    expect(page.locator("#not-counting")).to_contain_text("The tube's status is Passed")


def test_a_barcode_scanner_opens_its_tube_from_any_page(page, demo):
    page.goto(demo.url)
    for typed, serial in (("SIM-D005", "SIM-D005"), ("sim-d009 ", "SIM-D009")):
        page.keyboard.type(f"{typed}\n")
        page.wait_for_url(f"{demo.url}/pmts/{serial}")
    page.keyboard.type("m-l01\n")
    expect(page.locator("#tubes tbody th")).to_have_text(["SIM-L012"])
    page.wait_for_load_state()
    page.keyboard.type("XY9\n")
    expect(page.locator("#tubes")).to_contain_text("No tube's serial contains “XY9”")


def test_filters_narrow_the_figures_and_the_list(page, demo):
    page.goto(demo.url)
    page.get_by_label("Status").select_option("failed")
    page.get_by_label("Model").fill("simulated-dynode")
    page.get_by_label("Measured from").fill("2000-01-01")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("#tubes tbody th")).to_have_text(["SIM-D005"])
    expect(page.locator("#counts b").first).to_have_text("1")
    expect(page.locator("#distributions .marks .limit")).to_have_count(2)
    export = page.get_by_role("link", name="Points as CSV").get_attribute("href")
    assert demo.http.get(export).text.count("SIM-D005") == 168
    assert "SIM-D002" not in demo.http.get(export).text


def test_the_map_fills_in_while_a_note_is_being_typed(page, demo):
    live = live_scans(demo.client)
    next(live)
    page.goto(f"{demo.url}/pmts/SIM-L101")
    expect(page.locator("#points-done")).to_have_text("0 of 168 points")
    note = page.get_by_label("Note")
    note.fill("half a thou")
    page.locator("#scans summary").click()
    for count in (1, 2):
        next(live)
        expect(page.locator("#map a")).to_have_count(count)
    expect(page.locator("#points-done")).to_have_text("2 of 168 points")
    expect(page.locator("#map a").last).to_be_visible()
    expect(note).to_have_value("half a thou")
    expect(page.get_by_label("Reason")).to_be_visible()


@pytest.mark.parametrize("width", [390, 1366, 3840])
def test_every_page_fits_the_screen_and_shows_the_banner(page, demo, width):
    page.set_viewport_size({"width": width, "height": 768})
    page.tolerated.append("404")
    for path in (*PAGES, "/no/such/page"):
        page.goto(demo.url + path)
        expect(page.locator(".banner")).to_have_text(BANNER)
        assert page.evaluate("document.documentElement.scrollWidth") == width, path
    assert page.locator("h1").bounding_box()["height"] > width / 70


def test_a_tube_prints_as_one_sheet(page, demo):
    page.goto(f"{demo.url}/pmts/SIM-D005")
    page.emulate_media(media="print")
    for shown in ("text=test report", ".banner", "#map", "#reasons", "#rings", "#log"):
        expect(page.locator(shown)).to_be_visible()
    expect(page.locator("form:visible, button:visible")).to_have_count(0)
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1


def test_the_api_reference_works_offline_and_lists_no_page(page, demo):
    page.goto(demo.url)
    page.get_by_role("link", name="API", exact=True).click()
    expect(page.locator('[data-path="/v1/estimate"]')).to_be_visible()
    paths = ok(demo.http.get("/openapi.json"))["paths"]
    assert {path for path in paths if not path.startswith("/v1/")} == {"/healthz", "/metrics"}
