"""A new campaign in a real browser: its first point, operators' forms, outages and sign-in."""

import os
import subprocess

import pytest
from playwright.sync_api import expect

from pecal_service._access import keys
from pecal_service._roles import Role
from pecal_service._storage.database import Database
from tests.support.api import ok, post
from tests.support.server import Server
from tests.web.odd_scans import MARKUP, lit

CONFIG = "[scan]\nexpected_points = 1\n[models.strict]\nlimits.min_pde = 0.5\n"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("open"), config=CONFIG, env={"PECAL_BANNER": MARKUP}) as it:
        yield it


def run_shown_command(page, **variables):
    command = page.locator("#first-point").inner_text()
    environment = os.environ | {"no_proxy": "*"} | variables
    subprocess.run(command, shell=True, check=True, capture_output=True, env=environment)


def act(row, verb, reason):
    row.locator("summary", has_text=verb).click()
    row.get_by_label("Reason").fill(reason)
    row.get_by_role("button", name=verb).click()


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Sign in").click()


def test_the_empty_pages_command_sends_the_first_point(page, server):
    page.goto(server.url)
    run_shown_command(page)
    expect(page.locator("#tubes tbody th")).to_have_text(["TEST-1"])
    expect(page.locator("#bench")).to_contain_text("1 / 168")
    expect(page).to_have_title("Campaign · pecal")


def test_an_operator_changes_model_and_sets_aside(page, service):
    post(service.http, pmt="OP", id="first", led={"photons": 6})
    post(service.http, pmt="OP", id="second", led={"photons": 6}, signal=lit(1))
    page.goto(f"{service.url}/pmts/OP")
    for model, status in (("strict", "Failed"), ("", "Measured")):
        page.get_by_label("Model").select_option(model)
        page.get_by_role("button", name="Set model").click()
        expect(page.locator("#status")).to_have_text(status)
    act(page.locator("#scans"), "Set aside", "mistyped serial")
    expect(page.locator("#not-counting")).to_contain_text("mistyped serial")
    assert ok(service.http.get("/v1/pmts/OP"))["scan"] is None
    act(page.locator("#scans"), "Restore", "it was right")
    expect(page.locator("#status")).to_have_text("Measured")

    page.locator("#map a").click()
    expect(page.locator("#mu")).to_contain_text("1.000")
    act(page.locator("#history tr", has_text="second"), "Set aside", "door was open")
    expect(page.locator("#mu")).to_contain_text("1.600")
    page.get_by_role("link", name="second").click()
    expect(page.locator("#mu")).to_contain_text("1.000")
    expect(page.locator("#not-counting")).to_contain_text("door was open")


def test_a_refused_form_says_why_and_keeps_its_text(page, service):
    post(service.http, pmt="BLANK")
    page.tolerated.append("422")
    page.goto(f"{service.url}/pmts/BLANK")
    page.get_by_label("Note").fill("   ")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator(".form-error:visible")).to_contain_text("text:")
    expect(page.get_by_label("Note")).to_have_value("   ")


def test_a_typed_reason_stays_with_its_scan_when_another_arrives(page, service):
    post(service.http, pmt="TWO", scan="old")
    page.goto(f"{service.url}/pmts/TWO")
    page.locator("#scans summary").click()
    page.get_by_label("Reason").fill("wrong voltage")
    post(service.http, pmt="TWO", scan="new")
    expect(page.locator("#scans tbody tr")).to_have_count(2)
    page.keyboard.press("Enter")
    expect(page.locator("#log")).to_contain_text("wrong voltage")
    scans = ok(service.http.get("/v1/pmts/TWO"))["scans"]
    assert {s["scan"]: s["set_aside_reason"] for s in scans} == {
        "new": None,
        "old": "wrong voltage",
    }


def test_markup_in_users_text_stays_text(page, service):
    def shown_as_text(*places):
        for place in (".banner", *places):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("#page img, #page script")).to_have_count(0)

    names = dict.fromkeys(("pmt", "scan", "id", "station"), MARKUP)
    flag = {"code": "sent", "message": MARKUP, "severity": "doubtful"}
    post(service.http, **names, metadata={MARKUP: [1]}, flags=[flag], led={"channel": 0})
    page.goto(service.url)
    shown_as_text("#tubes", "#stability")
    page.keyboard.type(f"{MARKUP[:-1]}\n")
    expect(page.get_by_label("Serial contains")).to_have_value(MARKUP[:-1])
    page.locator("#tubes tbody a").click()
    expect(page).to_have_title(f"{MARKUP} · pecal")
    page.get_by_label("Note").fill(f"</textarea><script>alert(1)</script>\n{MARKUP}")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator("#log")).to_contain_text("</textarea><script>")
    shown_as_text("h1", ".meta", "#doubts", "#scans", "#log")
    page.locator("#map a").click()
    act(page.locator("#history"), "Set aside", MARKUP)
    shown_as_text("#not-counting", "#flags", "#metadata", "#history")


def test_a_page_says_when_it_has_lost_the_server_and_recovers(page, service):
    post(service.http, pmt="OUT", expected_points=5)
    page.tolerated.append("net::ERR_")
    page.goto(f"{service.url}/pmts/OUT")
    expect(page.locator("#pulse")).to_have_text("Live")
    service.kill()
    expect(page.locator("#outage")).to_contain_text("connection to the server is lost")
    expect(page.locator("#pulse")).to_have_text("Not live")
    post(service.start().http, 1, pmt="OUT")
    expect(page.locator("#points-done")).to_have_text("2 of 5 points")
    expect(page.locator("#outage")).to_be_hidden()


def test_signing_in_and_out_with_each_role(page, server):
    with Database(server.database) as database:
        secret = {role: keys.create_key(database, f"{role}-key", role) for role in Role}
        page.tolerated.append("403")
        page.goto(server.url)
        sign_in(page, "pecal_wrong")
        expect(page.get_by_role("alert")).to_have_text("That key is unknown or revoked.")
        sign_in(page, secret[Role.READER])
        run_shown_command(page, PECAL_KEY=secret[Role.STATION])
        page.goto(f"{server.url}/pmts/TEST-1")
        expect(page.locator("h1")).to_contain_text("TEST-1")
        expect(page.locator(".api-form")).to_have_count(0)
        (cookie,) = page.context.cookies()
        assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax")

        page.get_by_role("link", name="Sign in with an operator's key").click()
        sign_in(page, f" {secret[Role.OPERATOR]} ")
        page.get_by_label("Note").fill("looks fine")
        page.get_by_role("button", name="Add note").click()
        expect(page.locator("#log")).to_contain_text("by operator-key")

        keys.revoke_key(database, "operator-key")
        page.locator("#outage").get_by_role("link", name="Sign in again").click()
        sign_in(page, secret[Role.STATION])
        expect(page.locator("h1")).to_contain_text("TEST-1")
        expect(page.locator(".api-form")).to_have_count(0)
        page.get_by_role("button", name="Sign out").click()
        expect(page.locator("h1")).to_have_text("Sign in")
    assert page.context.cookies() == []
    seen = "".join([*page.requested, server.log, cookie["value"]])
    assert not any(key in seen for key in secret.values())
    assert "***" not in server.log
