import json
import shutil
import uuid

import numpy as np
import pytest

from tests.support import drs4
from tests.support.command import pecal_in_process as pecal
from tests.support.server import Server, run_pecal
from tests.support.shared import shared_path
from tests.support.waveforms import Bench


@pytest.fixture
def pmt():
    return f"EA #{uuid.uuid4().hex[:8]}"


@pytest.fixture
def upload(service, pmt):
    return lambda *arguments: pecal(
        "upload", "--url", service.url, "--pmt", pmt, "--scan", "s", *arguments
    )


@pytest.fixture
def stored(service, pmt):
    return lambda path="": service.http.get(f"/v1/pmts/{pmt.replace('#', '%23')}/scans/s{path}")


def record(service, stored, point):
    return service.http.get(f"/v1/measurements/{stored(f'/points/{point}').json()['id']}").json()


def test_a_file_is_stored_with_its_warning_as_a_flag(service, pmt, stored, waveforms):
    done = run_pecal(
        *("upload", "cut.dat", "--dark", "dark.dat", "--pmt", pmt, "--scan", "s", "--point", 4),
        *("--station", "A", "--zenith-deg", 28, "--led-channel", 1, "--json"),
        env={"PECAL_URL": service.url},
        cwd=waveforms,
    )
    assert done.returncode == 0, done.stderr
    kept = record(service, stored, 4)
    assert kept["result"] == json.loads(done.stdout)
    assert kept["result"]["mu"] == pytest.approx(1.2, abs=0.08)
    assert [flag["code"] for flag in kept["result"]["flags"]].count("drs4_truncated") == 1
    assert (len(kept["signal"]["charges"]), len(kept["dark"]["charges"])) == (2999, 1500)
    assert (kept["station"], kept["zenith_deg"], kept["led"]["channel"]) == ("A", 28, 1)
    assert kept["metadata"]["read_from"][0].startswith("cut.dat: DRS4 waveforms")


def test_sending_again_adds_nothing_and_says_if_the_file_no_longer_counts(
    upload, stored, counts_file
):
    first, second = counts_file(2019), counts_file(3000, "retaken.json")
    for file in (first, first, second):
        code, out, err = upload(file, "--point", 0)
        assert (code, err, "point 0: delivered" in out) == (0, "", True)
    assert "superseded or set aside" in upload(first, "--point", 0)[2]
    assert len(stored("/points/0").json()["history"]) == 2
    assert upload(first, "--point", 0, "--id", "again")[2] == ""
    assert stored("/points/0").json()["result"]["mu"] == pytest.approx(1.599785)


def test_accumulating_counts_each_file_once(upload, stored, counts_file):
    first, second = counts_file(2019), counts_file(2040, "more.json")
    for file in (first, second, first, second):
        assert upload(file, "--point", 0, "--accumulate")[::2] == (0, "")
    assert stored("/points/0").json()["result"]["triggers"] == 20_000


def test_a_run_without_an_estimate_is_stored_and_exits_with_3(upload, stored, counts_file):
    assert upload(counts_file(0), "--point", 0)[0] == 3
    assert stored("/points/0").json()["result"]["quality"] == "unusable"


def test_a_refusal_by_the_service_exits_with_2(upload, counts_file, pmt):
    assert upload(counts_file(2019), "--point", 0, "--id", pmt)[0] == 0
    code, _, err = upload(counts_file(2020), "--point", 0, "--id", pmt)
    assert (code, "the service refused" in err) == (2, True)


def test_a_folder_with_its_dark_run_and_a_damaged_file(upload, stored, counts_file):
    for point in (0, 2, 10):
        counts_file(1827, f"scan/tube7_point{point}.json")
    dark = counts_file(9048, "scan/dark.json")
    (dark.parent / "tube7_point3.json").write_text("{")
    code, out, err = upload(dark.parent, "--dark", dark)
    assert code == 2
    assert "3 delivered, 1 unreadable" in out
    assert "point 3 was not stored: tube7_point3.json: is not valid JSON" in err
    mu = {point["point"]: point["result"]["mu"] for point in stored().json()["points"]}
    assert mu == pytest.approx(dict.fromkeys((0, 2, 10), 1.599650), abs=1e-6)


def test_a_damaged_dark_run_stops_a_folder_before_anything_is_sent(upload, stored, counts_file):
    folder = counts_file(1827, "scan/point0.json").parent
    code, _, err = upload(folder, "--dark", counts_file(10_001, "dark.json"))
    assert (code, err.startswith("pecal: dark.json: pedestal")) == (2, True)
    assert stored().status_code == 404


def test_a_folder_of_waveforms_shares_one_gate(service, upload, stored, waveforms, tmp_path):
    rng = np.random.default_rng(5)
    for point, (mu, at_ns) in enumerate([(1.5, 300), (1.5, 320), (0, 300)]):
        (tmp_path / f"{point}.dat").write_bytes(drs4.led_run(rng, 600, mu, at_ns=at_ns)[0])
    shutil.copy(waveforms / "dark.dat", tmp_path)
    _, out, _ = upload(tmp_path, "--dark", tmp_path / "dark.dat", "--json")
    mu = [outcome["result"]["mu"] for outcome in json.loads(out)]
    assert mu == pytest.approx([1.5, 1.5, 0], abs=0.25)
    (window_ns,) = {record(service, stored, point)["window_ns"] for point in range(3)}
    assert 35 < window_ns < 55


def test_a_folder_of_arrays_with_the_led_in_its_names(service, upload, stored, tmp_path):
    for point in range(2):
        samples = Bench(dark_rate_hz=2e5).waveforms(1500, seed=point)
        np.save(tmp_path / f"led{point + 5}_{point}", samples.astype("i2"))
    options = "--pattern led{channel}_{point}.npy --sample-ns 1 --led-setting 3000 --purpose check"
    assert upload(tmp_path, *options.split(), "--high-voltage-v", 1500, "--joint")[0] == 0
    for point in range(2):
        kept = record(service, stored, point)
        assert (kept["led"]["channel"], kept["led"]["setting"]) == (point + 5, 3000)
        assert (kept["purpose"], kept["high_voltage_v"]) == ("check", 1500)
        assert kept["result"]["advice"]["mu_opt"] > 2
        assert kept["dark_rate_hz"] == pytest.approx(2e5, rel=0.35)
        assert len(kept["dark"]["charges"]) >= 1500


def test_the_services_warnings_are_shown(upload, counts_file):
    code, _, err = upload(counts_file(2019), "--point", 1000, "--expected-points", 168)
    assert (code, err.startswith("pecal: warning: point 1000: ")) == (0, True), err


def test_the_measured_angle_scan(service, upload, stored):
    options = "--in-order --pattern *_angle_{zenith}_* --name signal --dark-name noise"
    code, _, err = upload(shared_path("data/angle-scan"), *options.split())
    assert code == 0, err
    records = [record(service, stored, point) for point in range(8)]
    assert [kept["zenith_deg"] for kept in records] == list(range(0, 40, 5))
    assert records[6]["result"]["mu"] == pytest.approx(0.42, abs=0.035)


def test_in_an_outage_a_folder_waits_in_the_spool(tmp_path, counts_file):
    for point in range(3):
        folder = counts_file(2019, f"scan/{point}.json").parent
    server = Server(tmp_path / "server")
    key = server.create_key("bench", "station")
    where = "--url", server.url, "--spool", tmp_path / "spool", "--key", key
    code, out, err = pecal("upload", folder, "--pmt", "EA1", "--scan", "s", *where)
    assert (code, "3 queued" in out, "1.600" in out, "pecal flush" in err) == (4, True, True, True)
    with server:
        assert pecal("flush", *where)[0] == 0
        assert pecal("upload", folder, "--pmt", "EA1", "--scan", "s", *where)[0] == 0
        point = server.http.get(
            "/v1/pmts/EA1/scans/s/points/2", headers={"Authorization": f"Bearer {key}"}
        )
    assert len(point.json()["history"]) == 1


def listing(tmp_path, names, options):
    for name in names.split():
        (tmp_path / name).touch()
    return pecal("upload", tmp_path, "--pmt", "EA1", "--scan", "s", "--dry-run", *options.split())


@pytest.mark.parametrize(
    ("names", "options", "points"),
    [
        ("r0.csv r1.csv r2.csv .hidden", "", "0 r0.csv 1 r1.csv 2 r2.csv"),
        ("ch1_pt10.txt ch2_pt9.txt", "", "9 ch2_pt9.txt 10 ch1_pt10.txt"),
        ("v10.csv v9.csv", "--in-order --point 5", "5 v9.csv 6 v10.csv"),
        ("a_3.csv notes.txt", "--pattern *_{point}.csv", "3 a_3.csv"),
        ("7_-15.5.csv", "--pattern {point}_{azimuth}.csv", "7 7_-15.5.csv azimuth_deg -15.5"),
        ("7_led3.csv", "--pattern {point}_led{channel}.csv", "7 7_led3.csv LED 3"),
    ],
)
def test_which_file_is_which_point(tmp_path, names, options, points):
    code, out, _ = listing(tmp_path, names, options)
    assert (code, out.replace("point", "").split()) == (0, points.split())


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("", "", "holds no files"),
        ("hv1400.csv hv1500.csv", "", "give --pattern 'hv{point}.csv'"),
        ("r0.csv r1.csv dark.csv", "", "A dark run goes with --dark"),
        ("a1.csv b01.csv", "--pattern *{point}.csv", "would both be point 1"),
        ("a1.csv", "--pattern {point}.txt", "no file matches"),
        ("a1.csv", "--pattern {run}{point}.csv", "--pattern may hold"),
        ("a1.csv", "--pattern *.csv", "either {point} in --pattern, or --in-order"),
        ("a1.csv", "--point 1", "go with one file"),
    ],
)
def test_names_that_leave_doubt(tmp_path, names, options, message):
    code, out, err = listing(tmp_path, names, options)
    assert (code, out) == (2, "")
    assert message in err
