"""An operator's shift, from a delivery to a certificate, on a laptop and on a phone."""

import pytest
from playwright.sync_api import expect

from tests.service.bench import CONFIG, Bench, Lab
from tests.support.api import ok
from tests.support.server import Server

SHEET = "Lieferung;;\nSerial;Batch;Effizienz\nT0;A;28,5\nT1;A;27,9\nT2;A;30,1\n".encode("cp1252")


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url


@pytest.mark.parametrize("width", [1366, 390])
def test_a_shift(page, tmp_path, width):
    page.set_viewport_size({"width": width, "height": 800})
    with Server(tmp_path, config=CONFIG + "[limits.figures.tts]\nmax = 3") as server:
        lab = Lab(server.http)
        bench = Bench(lab, ".", light="reference")
        page.goto(f"{server.url}/register")
        sheet = {"name": "vendor.csv", "mimeType": "text/csv", "buffer": SHEET}
        page.get_by_label("Vendor's sheet").set_input_files(sheet)
        page.get_by_role("button", name="Register tubes").click()
        expect(page.locator("#stored")).to_contain_text("3 tubes registered: 3 new")
        bench.scan_tubes(2, 0.28)

        page.goto(f"{server.url}/?status=retest&batch=A")
        expect(page.locator(".retest-steps").first).to_contain_text("send it as the figure 'tts'")
        assert_fits(page)
        page.get_by_role("link", name="T0", exact=True).click()
        page.get_by_text("Enter a figure").click()
        page.locator("#enter-figure").get_by_label("Name").fill("tts")
        page.locator("#enter-figure").get_by_label("Value").fill("2.5")
        page.get_by_role("button", name="Store figure").click()
        expect(page.locator("#status")).to_have_text("Passed")
        assert_fits(page)
        page.get_by_role("link", name="Certificate").click()
        expect(page.locator(".verdict.pass")).to_have_css("border-top-style", "solid")
        assert_fits(page)

        page.goto(f"{server.url}/batches")
        expect(page.locator("#vendor .marks .dot")).to_have_count(1)
        assert_fits(page)

        page.confirms = True
        page.goto(f"{server.url}/pmts/REF")
        page.get_by_text("Change or withdraw the reference").click()
        page.get_by_label("Known PDE").fill("20")
        page.get_by_label("Its error (± %)").fill("0.3")
        page.get_by_role("button", name="Mark tube").click()
        expect(page.locator("#reference")).to_contain_text("20.00")
        assert "about 2 (2 to failed)" in page.asked[0]
        page.goto(f"{server.url}/incidents")
        expect(page.locator("main")).to_contain_text("T0 had passed, and is now failed")

        page.goto(f"{server.url}/stations?name=.")
        page.locator("#led-changes").get_by_label("LED").select_option("3")
        page.get_by_role("button", name="Record change").click()
        expect(page.locator("#health")).to_contain_text("LED 3 was touched")
        assert_fits(page)
        assert ok(server.http.get("/v1/batches"))["items"][0]["counts"]["untested"] == 1
