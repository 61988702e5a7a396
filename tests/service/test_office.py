"""Deliveries, a lab's own figures, incidents, the retest list and certificates."""

import csv
import io

import pytest

from tests.support.api import COUNTS, ok, post, refused

CONFIG = """
scan.expected_points = 1
limits.min_pde = 0.25
[models.mcp]
limits.min_pde = 0.4
"""
WITH_TTS = CONFIG + '[limits.figures.tts]\nmax = 3.0\nunit = "ns"\n'
SHEET = "serial,batch,Gain\n0012,A,1.5e7\n0013,A,2e7\n0014,B,\n"


def register(api, sheet, **fields):
    return api.post("/v1/deliveries", files={"file": ("vendor.csv", sheet)}, data=fields)


def measure(api, serial, pde=0.3, **fields):
    return post(api, pmt=serial, led={"photons": 1.6 / pde, "channel": 0}, **fields)


def tube(api, serial):
    return ok(api.get(f"/v1/pmts/{serial}"))


def listed(api, **query):
    return {row["pmt"]: row for row in ok(api.get("/v1/pmts", params=query))["items"]}


def put_figure(api, serial, value, name="tts", **fields):
    body = {"value": value, "sigma": 0.05, "unit": "ns"} | fields
    return api.put(f"/v1/pmts/{serial}/figures/{name}", json=body)


def incidents(api):
    items = ok(api.get("/v1/incidents"))["items"]
    return [(each["kind"], each["closed_at"] is None) for each in reversed(items)]


def test_a_delivery_is_untested_until_measured_and_can_be_sent_again(open_api):
    api = open_api(CONFIG)
    assert ok(register(api, SHEET))["new"] == 3
    first = tube(api, "0012")
    assert (first["status"], first["batch"]) == ("untested", "A")
    assert first["attributes"] == {"Gain": "1.5e7"}
    assert list(listed(api, batch="A")) == ["0012", "0013"]
    assert listed(api)["0014"]["measured_at"] is None
    assert not listed(api, until="2100-01-01")

    measure(api, "0012")
    done = ok(register(api, "serial,batch,model,HV\n0012,B,mcp,1500\n0014,B,,\n"))
    assert (done["updated"], done["unchanged"]) == (1, 1)
    first = tube(api, "0012")
    assert (first["status"], first["attributes"]) == ("failed", {"Gain": "1.5e7", "HV": "1500"})
    assert {row["pmt"] for row in ok(api.get("/v1/results?batch=B"))["items"]} == {"0012"}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_spreadsheet_s_sheet_gives_the_same_tubes(api, encoding):
    sheet = "Lieferung März;;\r\n\r\nSerial No;Batch;Stärke\r\n0012;A;1,5\r\n0013;A;2,25\r\n"
    ok(register(api, sheet.encode(encoding)))
    assert tube(api, "0013")["attributes"] == {"Stärke": "2,25"}
    assert ok(api.get("/v1/batches"))["columns"] == ["Stärke"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [(",A,", "no serial"), ("a/b,A,", "serial"), ("t1,B,", "line 2 too"), ("T2,A,big", "model")],
)
def test_a_bad_row_names_its_line_and_nothing_is_stored(open_api, row, cause):
    api = open_api(CONFIG)
    detail = refused(register(api, f"serial,batch,model\nT1,A,\n{row}\n"))
    assert "line 3" in detail
    assert cause in detail
    assert not listed(api)


def test_a_yield_leaves_out_reference_tubes(open_api):
    api = open_api(CONFIG)
    ok(register(api, "serial\nA\nB\nC\nR\n", batch="spring"))
    for serial, pde in {"A": 0.3, "B": 0.15, "R": 0.3}.items():
        measure(api, serial, pde, station=serial)
    ok(api.put("/v1/pmts/R/reference", json={"pde": 0.3}))
    (batch,) = ok(api.get("/v1/batches"))["items"]
    assert (batch["tubes"], batch["yield"], batch["counts"]["untested"]) == (4, 0.5, 1)
    assert batch["figures"]["pde"]["median"] == pytest.approx(0.225, rel=1e-3)
    assert ok(api.get("/v1/summary"))["yield"] == 0.5


def test_a_required_figure_decides_under_the_same_rule_and_keeps_its_history(open_api):
    api = open_api(WITH_TTS)
    measure(api, "T")
    assert tube(api, "T")["status"] == "retest"
    assert "tts is required" in tube(api, "T")["reasons"][0]
    assert "send it as the figure 'tts'" in listed(api)["T"]["retest"][0]["todo"]

    steps = [(2.5, {}), (2.98, {}), (2.9, {"sigma": 0.5}), (2500, {"unit": "ps"}), (3.5, {})]
    outcomes = [("passed", False), ("passed", True), ("retest", False), ("retest", False)]
    for (value, fields), outcome in zip(steps, [*outcomes, ("failed", False)], strict=True):
        sent = ok(put_figure(api, "T", value, **fields))
        for view in (tube(api, "T"), listed(api)["T"]):
            assert (view["status"], view["marginal"]) == outcome
            assert view["figures"]["tts"]["value"] == value
    assert [each["value"] for each in sent["history"]] == [value for value, _ in steps]
    assert listed(api)["T"]["failed_limits"] == ["figures.tts.max"]
    assert incidents(api) == [("pass_withdrawn", True)]

    for _ in range(3):
        ok(api.post("/v1/pmts/T/figures/tts/set-aside", json={"reason": "Typing error."}))
    assert (tube(api, "T")["status"], incidents(api)) == ("passed", [("pass_withdrawn", False)])


def test_a_figure_counts_once_and_by_its_own_time(open_api):
    api = open_api(WITH_TTS)
    for _ in range(2):
        ok(put_figure(api, "T", 2.5, id="one"))
    refused(put_figure(api, "T", 2.6, id="one"), 409)
    late = ok(put_figure(api, "T", 9, taken_at="2024-01-01T00:00:00Z"))
    assert (late["value"], len(late["history"]), tube(api, "T")["status"]) == (2.5, 2, "untested")


def test_figures_and_batches_stay_text_in_the_csv(api):
    ok(register(api, "serial,status\nT,+5\n", batch="=1+1"))
    ok(put_figure(api, "T", -2.5, name="=cmd", unit="@x"))
    ok(put_figure(api, "T", 7, name="gain"))
    (row,) = csv.DictReader(io.StringIO(api.get("/v1/pmts?format=csv").text.lstrip("\ufeff")))
    assert (row["batch"], row["'=cmd"], row["'=cmd_unit"]) == ("'=1+1", "-2.5", "'@x")
    assert (row["gain"], row["figure_gain"]) == ("", "7.0")
    assert (row["status"], row["vendor_status"]) == ("untested", "'+5")


def test_likely_typing_errors_are_pointed_out(open_api):
    api = open_api(WITH_TTS)

    def codes(*arguments, **fields):
        return [each["code"] for each in ok(put_figure(api, *arguments, **fields))["warnings"]]

    ok(register(api, SHEET))
    assert "0013 is known" in ok(register(api, "serial\n13\n"))["notes"][0]
    assert (codes("0012", 2), codes("0O12", 2)) == ([], ["unknown_tube"])
    assert codes("0012", 2, name="TTs_") + codes("0012", 2, unit="ps") == [
        "figure_name",
        "figure_unit",
    ]


def test_a_reference_s_rings_must_be_those_of_its_scans(open_api):
    api = open_api("scan.expected_points = 3")
    for point in range(3):
        post(api, point, led={"channel": point})
    assert "has 3 rings" in refused(api.put("/v1/pmts/EA1/reference", json={"pde": [0.3, 0.3]}))
    assert "function-" not in refused(api.put("/v1/pmts/EA1/reference", json={"pde": 28}))


@pytest.mark.parametrize(
    ("cause", "kind"),
    [("light_leak", "light_leak"), ("dead_led", "dead_led"), ("interrupted", "scan_aborted")],
)
def test_an_abort_opens_one_incident_which_a_good_scan_closes(open_api, cause, kind):
    api = open_api(CONFIG)
    body = {"cause": cause, "message": "It went wrong.", "station": "A", "channel": 0}
    for uid in ("a", "a", "b"):
        ok(api.post("/v1/pmts/T/scans/first/abort", json=body | {"id": uid}))
    assert incidents(api) == [(kind, True)]
    assert "It went wrong." in " ".join(tube(api, "T")["reasons"])
    assert f'pecal_open_incidents{{kind="{kind}"}} 1.0' in api.get("/metrics").text
    measure(api, "T", station="A")
    assert (incidents(api), tube(api, "T")["slips"]) == ([(kind, False)], [])
    assert 'pecal_station_status{station="A",status="unknown"} 1.0' in api.get("/metrics").text


def test_a_pass_is_withdrawn_only_when_the_new_scan_has_ended(open_api):
    api = open_api("scan.expected_points = 3\nlimits.min_pde = 0.25")
    for scan, pde in (("first", 0.3), ("second", 0.15)):
        for point in range(3):
            assert incidents(api) == []
            measure(api, "T", pde, scan=scan, point=point)
    assert incidents(api) == [("pass_withdrawn", True)]


def test_a_failed_analysis_opens_one_incident(open_api, monkeypatch):
    api = open_api()
    monkeypatch.setattr("pecal_service._recording.analysis.estimate_point", lambda *_: 1 / 0)
    for point in range(3):
        post(api, point)
    assert incidents(api) == [("analysis_failed", True)]


def test_the_retest_list_says_why_and_what_to_do(open_api):
    api = open_api(CONFIG)
    measure(api, "T", signal=COUNTS | {"pedestal": 0})
    (step,) = listed(api, status="retest")["T"]["retest"]
    assert step == {"why": "1 point is unusable (no pedestal).", "todo": "Measure point 0 again."}


def test_a_note_follows_the_only_scan(open_api):
    api = open_api(CONFIG)
    measure(api, "T")
    ok(api.post("/v1/pmts/T/notes", json={"text": "A scratch."}), 201)
    moved = ok(api.post("/v1/pmts/T/scans/s/move", json={"pmt": "U", "reason": "Typo."}))
    assert "A scratch." in [event["text"] for event in moved["log"]]
    assert (tube(api, "T")["status"], list(listed(api))) == ("untested", ["U"])


def test_a_certificate_stands_alone_and_names_what_it_rests_on(open_api):
    api = open_api(CONFIG)
    ok(register(api, "serial,<b>\nT,<script>\nU,\n", batch="a/b"))
    ok(api.put("/v1/pmts/R/reference", json={"pde": 0.3}))
    for serial in "RT":
        post(api, pmt=serial, station="A", led={"channel": 0, "setting": 3000})
    for path in ("/pmts/T/certificate", "/batches/certificate?batch=a%2Fb"):
        page = api.get(path).text
        for named in ("min 25 %", "reference tube <bdi>R</bdi>", "Operating voltage", "pecal 1."):
            assert named in page
        for absent in ("<script", "<link", " src=", " href=", "Increase", "Advice"):
            assert absent not in page
    assert "Not certified: untested" in page
    assert api.get("/batches/certificate?batch=other").status_code == 404
