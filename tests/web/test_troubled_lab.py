"""Unhealthy stations, mistakes in the record and the joint analysis, in a real browser."""

import io
import re
from datetime import timedelta

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.service.bench import Bench, Lab
from tests.support.api import ok, post
from tests.support.server import Server
from tests.web import troubled_lab as troubled
from tests.web.odd_scans import MARKUP
from tests.web.troubled_lab import DEAD_LED, FADED_LED, FADING, GAIN_DEFECT, OTHER

JOINT = "/pmts/G-JOINT"
DEFECT = f"{JOINT}/scans/s/points/{GAIN_DEFECT}"
# Of A4 within the margins of print.css, in CSS pixels.
SHEET = {"width": 695, "height": 1039}
# Wider than any font that the pages ask for.
WIDE_FONT = "font-family: monospace; letter-spacing: 0.04em"

BROKEN_NUMBERS = r"""() => {
  const figure = /\d[\d.,\xd7⁰¹²³⁴⁵⁶⁷⁸⁹⁻:-]*( (%|kHz|V))?( ± \d[\d.\xd7⁰¹²³⁴⁵⁶⁷⁸⁹⁻]*( %| kHz)?)?/g;
  const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  const broken = [];
  for (let node; (node = texts.nextNode()); ) {
    for (const { 0: found, index } of node.data.matchAll(figure)) {
      if (node.parentElement.closest("svg, bdi, a")) continue;
      const range = new Range();
      range.setStart(node, index);
      range.setEnd(node, index + found.length);
      const tops = [...range.getClientRects()].map((line) => line.top);
      if (Math.max(...tops) - Math.min(...tops) > 5) broken.push(found);
    }
  }
  return broken;
}"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("troubled"), config=troubled.CONFIG) as server:
        lab = Lab(server.http)
        lab.url = server.url
        troubled.fill_stations(lab)
        troubled.fill_record(lab.api)
        troubled.send_spectra(lab.api, "G-JOINT")
        yield lab


def use_wide_font(page):
    page.evaluate("style => { document.body.style.cssText = style; }", WIDE_FONT)


def test_a_suspect_led_leads_from_the_campaign_and_the_tube_to_its_station(page, lab):
    page.goto(lab.url)
    for alarm in (f"LED {FADED_LED} ", f"LED {DEAD_LED} is dead"):
        expect(page.locator("#alarms")).to_contain_text(alarm)
    page.goto(f"{lab.url}/pmts/{lab.held}")
    page.locator("#verdict").get_by_role("link", name=f"LED {FADED_LED}").click()
    expect(page.locator("h1")).to_have_text(f"{FADING} Suspect")
    expect(page.locator("#leds tr:target")).to_contain_text(re.compile(r"Suspect\s+-1[4-7]\.\d %"))
    expect(page.locator("#held a")).to_contain_text([lab.held])
    expect(page.locator("#light .marks .dot.data")).to_have_count(3 * 7)
    expect(page.locator("#light h3:has(.suspect)")).to_have_text([f"LED {FADED_LED} Suspect"])
    for agreement in ("#repeats", "#between-stations"):
        expect(page.locator(f"{agreement} .marks .dot")).to_have_count(3)
    expect(page.locator("#calibrations tbody tr", has_text="REF")).to_have_count(3 * 7)

    expect(page.locator("#light .marks .band")).to_have_count(7)
    page.locator(f"#light .marks a[href^='/pmts/{lab.failed}/'] path").first.click()
    expect(page.locator("h1")).to_have_text(f"{lab.failed} Failed")


def test_a_stations_name_stays_text_and_its_dead_led_is_named(page, lab):
    page.goto(lab.url)
    page.get_by_role("link", name="Stations").click()
    expect(page.locator("#references dt")).to_have_text(["R-NEW", "REF"])
    page.get_by_role("link", name=MARKUP).click()
    expect(page).to_have_title(f"Station {OTHER} · pecal")
    expect(page.locator(f"#led-{DEAD_LED}")).to_contain_text("Dead LED")
    expect(page.locator("#page img")).to_have_count(0)
    page.get_by_role("link", name="Its tubes").click()
    page.get_by_role("link", name=lab.unlit).click()
    expect(page.locator("#leds tbody tr").nth(DEAD_LED)).to_contain_text("Dead LED")
    expect(page.locator("#redo")).to_contain_text("LED is dead")
    page.locator("#redo a").first.click()
    expect(page.locator("#advice")).to_have_text("Light Dead LED", use_inner_text=True)


def test_the_list_sorts_finds_and_exports(page, lab):
    page.goto(lab.url)
    page.get_by_label("Serial contains").fill("t1")
    page.get_by_role("button", name="Filter").click()
    serials = page.locator("#tubes tbody th")
    page.get_by_role("link", name="Mean PDE").click()
    expect(serials.first).to_have_text(lab.failed)
    expect(page.locator("#tubes tbody tr").first).to_contain_text("Mean PDE too low")
    rising = serials.all_inner_texts()
    assert sorted(rising) == sorted(serial for serial in lab.truth if "T1" in serial)
    page.get_by_role("link", name="Mean PDE").click()
    expect(serials).to_have_text(rising[::-1])
    export = lab.api.get(page.get_by_role("link", name="Tubes as CSV").get_attribute("href"))
    assert list(pd.read_csv(io.BytesIO(export.content))["pmt"]) == rising[::-1]

    page.goto(f"{lab.url}/?sort=-gain")
    (row,) = ok(lab.api.get("/v1/pmts?search=G-JOINT"))["items"]
    shown = page.locator("#tubes tbody tr").first.locator("td")
    expect(shown.nth(1)).to_contain_text("Gain too low")
    gain = f"{row['gain'] / 1e6:.3g}\N{MULTIPLICATION SIGN}10⁶"
    assert shown.all_inner_texts()[4:8] == ["20.0", gain, f"{row['peak_to_valley']:.1f}", "1720"]


def test_a_running_scan_ages_and_stalls_while_nothing_is_written(page, lab):
    stalls_after, grace = timedelta(minutes=15), timedelta(seconds=6)
    page.clock.install()
    page.goto(f"{lab.url}/?search=T-RUN")
    last = troubled.send_running(lab.api, "T-RUN-1", timedelta())
    troubled.send_running(lab.api, "T-RUN-2", stalls_after - grace)
    page.reload()
    running, stalling = page.locator("#bench li").all()
    expect(running).to_contain_text(f"{last + timedelta(minutes=16):%H:%M}")
    seconds = running.locator("[data-seconds]")
    before = int(seconds.inner_text())
    page.clock.fast_forward(10_000)
    assert int(seconds.inner_text()) >= before + 10

    page.wait_for_timeout(1000 * grace.seconds)
    page.clock.fast_forward(20_000)
    expect(stalling).to_contain_text("Stalled last point 15 min ago")
    expect(page.locator("#tubes tr.stalled th")).to_have_text("T-RUN-2")


def test_the_joint_analysis_gives_the_maps_and_stands_beside_the_points_own(page, lab):
    point = ok(lab.api.get(f"/v1{JOINT}/scans/s"))["points"][GAIN_DEFECT]
    joint, own = (f"{point[kind]['mu']:.3f} ±" for kind in ("joint", "result"))
    assert joint != own
    page.goto(lab.url + JOINT)
    page.locator(f'#map a[data-key="{GAIN_DEFECT}"]').hover()
    expect(page.locator("#tip")).to_contain_text(f"μ {joint}")
    cell = page.locator(f'#gain-map a[data-key="gain-{GAIN_DEFECT}"]')
    gain = re.search(r"([\d.]+) ± [\d.]+ % of the median", cell.get_attribute("data-tip"))
    assert float(gain[1]) == pytest.approx(100 * point["joint"]["relative_gain"], abs=0.1)
    cell.click()
    expect(page.locator("#mu")).to_contain_text(joint)
    expect(page.locator("#joint tbody tr").first.locator("td")).to_contain_text([joint, own])
    expect(page.locator("#flags li", has_text="gain_differs")).to_contain_text("Against its scan")


def test_a_flags_triggers_are_marked_in_the_run_against_time(page, lab):
    page.goto(f"{lab.url}/pmts/T-GAP/scans/s/points/0")
    chart = page.locator("#timeline .chart").first
    whole, marked = (
        chart.locator(f".marks {part}").bounding_box() for part in (".guide", ".flagged")
    )
    assert (marked["x"] - whole["x"]) / whole["width"] == pytest.approx(0.75, abs=0.02)
    assert marked["width"] / whole["width"] == pytest.approx(0.25, abs=0.02)


def test_an_operator_moves_a_scan_to_its_tube(page, lab):
    post(lab.api, pmt="T-WRONG", id="misfiled")
    page.goto(f"{lab.url}/pmts/T-WRONG")
    page.get_by_text("Move this scan").click()
    page.get_by_label("Right serial").fill("T-RIGHT #2")
    page.get_by_label("Why it moves").fill("wrong barcode")
    page.get_by_role("button", name="Move scan").click()
    expect(page.locator("h1")).to_contain_text("T-RIGHT #2")
    expect(page.locator("#log")).to_contain_text("wrong barcode")
    page.goto(f"{lab.url}/pmts/T-WRONG")
    expect(page.locator("#no-scan")).to_contain_text("moved")
    page.goto(f"{lab.url}/measurements/misfiled")
    expect(page.locator("#details")).to_contain_text("T-WRONG / s")


def test_an_operator_marks_a_reference_tube_in_per_cent(page, lab):
    serial = Bench(lab, "new", light=None).scan(lab.tube(prefix="R"))
    page.goto(f"{lab.url}/pmts/{serial}")
    page.get_by_text("Mark as a reference tube").click()
    page.confirms = True
    pde = page.get_by_label("Known PDE")
    for mistaken in ("0.28", "28,5"):
        pde.fill(mistaken)
        assert not pde.evaluate("field => field.checkValidity()")
    for typed, sent in (
        ("28.7", 0.287),
        ("29, 29 28 28 27 26 24", [0.29, 0.29, 0.28, 0.28, 0.27, 0.26, 0.24]),
    ):
        pde.fill(typed)
        page.get_by_label("Its error (± %)").fill("0.5")
        page.get_by_role("button", name="Mark tube").click()
        expect(pde).to_have_value("")
        assert ok(lab.api.get(f"/v1/pmts/{serial}/reference")) == {"pde": sent, "pde_sigma": 0.005}
    expect(page.locator("#reference")).to_contain_text("24.00 ± 0.50 %")
    expect(page.locator("#map-quantity")).to_have_text("detection efficiency")
    page.get_by_role("button", name="Make it an ordinary tube").click()
    expect(page.locator("#reference")).to_have_count(0)


def test_the_record_shows_its_warnings_and_checks(page, lab):
    page.goto(f"{lab.url}/?search=-")
    for serial, shown in (
        ("T-SLIP", "1 warning"),
        ("X-UNKNOWN", "no model"),
        ("T-CHECK", "no scan yet"),
    ):
        expect(page.locator("#tubes tr", has_text=serial)).to_contain_text(shown)
    page.keyboard.type("t-slip\n")
    expect(page.locator("#warnings")).to_contain_text("sent as 't-slip'")
    expect(page.locator("#reasons")).not_to_contain_text("sent as")
    page.locator("#log").get_by_role("link", name="at-1500").click()
    expect(page.locator("#not-counting")).to_contain_text("This is a check")
    expect(page.locator(".meta")).to_contain_text("1500 V")
    page.goto(f"{lab.url}/pmts/T-CHECK")
    expect(page.locator("#status")).to_have_text("Check")


def test_a_light_leak_is_named_in_place_of_advice(page, lab):
    for path, advice in (("", "#leds"), ("/scans/s/points/0", "#advice")):
        page.goto(f"{lab.url}/pmts/T-LEAK{path}")
        expect(page.locator(advice)).to_contain_text("Light leak")
        expect(page.locator(".keep")).to_have_count(0)


def test_on_a_phone_advice_is_in_view_and_no_number_breaks(page, lab):
    page.set_viewport_size({"width": 390, "height": 800})
    tubes = (JOINT, f"/pmts/{lab.held}", "/pmts/REF")
    for path in ("/", "/stations", f"/stations/{FADING}", *tubes, DEFECT):
        page.goto(lab.url + path)
        for part in page.locator("#leds td:visible, #estimate :is(dd, td), .notice > *").all():
            assert part.evaluate("it => it.getBoundingClientRect().right") < 380, path
        use_wide_font(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 390, path
        assert page.evaluate(BROKEN_NUMBERS) == [], path
    assert page.locator("#flags li > span:not(.badge)").first.bounding_box()["width"] > 300


def test_a_full_report_leaves_room_on_its_sheet_in_a_wide_font(page, lab):
    for note in ("Base resoldered before the scan.", "A scratch near the equator; see the photo."):
        ok(lab.api.post(f"/v1{JOINT}/notes", json={"text": note}), 201)
    page.set_viewport_size(SHEET)
    page.emulate_media(media="print")
    for path in (f"/pmts/{lab.held}", f"/pmts/{lab.unlit}", "/pmts/REF", JOINT):
        page.goto(lab.url + path)
        use_wide_font(page)
        assert page.evaluate(BROKEN_NUMBERS) == [], path
        assert page.evaluate("document.documentElement.scrollWidth") == SHEET["width"], path
        assert page.locator("body").bounding_box()["height"] < 0.9 * SHEET["height"], path
    expect(page.locator("#gain-map")).to_be_visible()
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1
