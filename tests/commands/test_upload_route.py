import gzip
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import pytest

from pecal import files
from pecal.waveforms import integrate
from tests.support.api import in_process, ok, post, refused
from tests.support.command import pecal_in_process as pecal
from tests.support.formats import hdf5, tree, wavedump
from tests.support.waveforms import Bench

ROUTE = "/v1/measurements/upload"
COUNTS = b'{"triggers": 10000, "pedestal": 2019}'


def send(http, content=COUNTS, dark=None, *, filename="run", **form):
    parts = {"file": (filename, content)} | ({"dark": ("dark", dark)} if dark else {})
    return http.post(ROUTE, files=parts, data={"pmt": "EA1", "scan": "s", "point": 0} | form)


def test_it_gives_what_the_command_gives(service, waveforms):
    lit, dark = waveforms / "cut.dat", waveforms / "dark.dat"
    form = {"gate": "285:315", "amplification": 10, "id": "run-1", "filename": "cut.dat"}
    form["fields"] = json.dumps({"zenith_deg": 28, "metadata": {"hv": 1500}})
    receipt = ok(send(service.http, lit.read_bytes(), dark.read_bytes(), **form), 201)
    options = "--dark", dark, "--gate", "285:315", "--amplification", 10, "--json"
    assert receipt["result"] == json.loads(pecal("estimate", lit, *options)[1])
    assert "drs4_truncated" in [flag["code"] for flag in receipt["result"]["flags"]]

    assert ok(send(service.http, lit.read_bytes(), dark.read_bytes(), **form), 200) == receipt
    record = ok(service.http.get("/v1/measurements/run-1"))
    assert (record["zenith_deg"], record["window_ns"], record["metadata"]["hv"]) == (28, 30, 1500)
    assert "gate 285:315 ns" in record["metadata"]["read_from"][1]


SAMPLES = Bench(dark_rate_hz=2e5).waveforms(1000).astype("i2")


@pytest.mark.parametrize(
    ("content", "name"),
    [(wavedump(SAMPLES), ""), (hdf5(data=SAMPLES), "run/samples"), (tree({"wf": SAMPLES}), "")],
    ids=["WaveDump", "HDF5", "TTree"],
)
def test_waveforms_are_stored_with_their_own_dark_run_and_rate(service, content, name):
    form = {"name": name, "sample_ns": 1, "purpose": "check", "high_voltage_v": 1500, "joint": True}
    receipt = ok(send(service.http, content, **form), 201)
    record, run = ok(service.http.get(f"/v1/measurements/{receipt['id']}")), integrate(SAMPLES, 1)
    assert record["signal"]["charges"] == pytest.approx(run.signal.charges, abs=0.01)
    assert record["dark"]["charges"] == pytest.approx(run.dark.charges, abs=0.01)
    assert record["dark_rate_hz"] == run.dark_rate_hz
    assert (record["purpose"], record["high_voltage_v"]) == ("check", 1500)
    assert receipt["result"]["advice"]["mu_opt"] > 2


def test_a_link_does_not_make_the_server_open_another_file(service, tmp_path):
    (other := tmp_path / "other.h5").write_bytes(hdf5(data=SAMPLES))
    linked = hdf5(lambda file: file.update(wf=h5py.ExternalLink(other, "run/samples")))
    sent = send(service.http, COUNTS, gzip.compress(linked), dark_name="wf", sample_ns=1)
    assert "dark: 'wf' is a link to another file, which is never opened" in refused(sent)


@pytest.mark.parametrize("fault", ["import os; os.abort()", "import time; time.sleep(60)"])
def test_a_reader_that_dies_or_hangs_leaves_the_server_well(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("pecal.files._confined._COMMAND", (sys.executable, "-c", fault))
    monkeypatch.setattr("pecal.files._confined.MAX_SECONDS", 0.5)
    monkeypatch.chdir(tmp_path)
    with in_process(f"sqlite:///{tmp_path / 'pecal.db'}") as api:
        assert "run: is damaged, or takes more than" in refused(send(api, hdf5(data=SAMPLES)))
        ok(send(api), 201)


@pytest.mark.parametrize("name", ["../../run", "C:\\data\\run.json", "..", "é" * 300, "a:b", " "])
def test_any_file_name_will_do(service, name):
    result = ok(send(service.http, gzip.compress(COUNTS), filename=name), 201)["result"]
    assert result["mu"] == pytest.approx(1.599785)


def test_a_browsers_empty_fields_count_as_absent(service):
    parts = {"pmt": "EA1", "scan": "s", "point": "1", "gate": "", "channel": "", "fields": ""}
    parts = {f'name="{name}"': value for name, value in parts.items()}
    parts |= {'name="file"; filename="a"': COUNTS.decode(), 'name="dark"; filename=""': ""}
    body = "".join(
        f"--b\r\nContent-Disposition: form-data; {name}\r\n\r\n{value}\r\n"
        for name, value in parts.items()
    )
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    sent = service.http.post(ROUTE, content=body + "--b--\r\n", headers=headers)
    assert ok(sent, 201)["result"]["noise"] is None


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"content": b""}, "run: is empty"),
        ({"content": b"q,counts\n1,0.5\n2,0.25\n3,0.25\n"}, "run: line 2"),
        ({"content": gzip.compress(bytes(1 << 20)) * 500}, "limit of 64 MiB"),
        ({"dark": b"DRS8"}, "dark: comes from a WaveDREAM"),
        ({"name": "signal"}, "has no item 'signal'"),
        ({"gate": "5"}, "gate: must be START:STOP"),
        ({"threshold": 1}, "threshold does not apply"),
        ({"threshold": "nan"}, "threshold: must be a finite number"),
        ({"point": -1}, "point"),
        ({"chanel": 1}, "did you mean 'channel'"),
        ({"fields": "[]"}, "must be a JSON object"),
        ({"fields": '{"signal": {}}'}, "signal comes from the file"),
        ({"fields": '{"zenith_deg": NaN}'}, "zenith_deg"),
        ({"fields": '{"metadata": 5}'}, "metadata"),
    ],
)
def test_bad_input_names_the_cause_and_stores_nothing(service, form, message):
    assert message in refused(send(service.http, pmt="bad", **form))
    assert service.http.get("/v1/pmts/bad").status_code == 404


def test_packed_files_take_turns_while_everything_else_is_served(tmp_path, monkeypatch):
    started, may_finish, read = threading.Semaphore(0), threading.Event(), files.read

    def slow_read(path, **options):
        if path.name == "slow":
            started.release()
            assert may_finish.wait(60)
        return read(path, **options)

    monkeypatch.setattr(files, "read", slow_read)
    packed = gzip.compress(COUNTS)
    with in_process(f"sqlite:///{tmp_path / 'pecal.db'}") as api, ThreadPoolExecutor(3) as pool:
        try:
            slow = [pool.submit(send, api, packed, filename="slow", point=at) for at in range(3)]
            assert started.acquire(timeout=60)
            ok(api.get("/healthz"))
            post(api, 3)
            ok(send(api, point=4), 201)
            assert not started.acquire(timeout=0.2)
            assert not any(upload.done() for upload in slow)
        finally:
            may_finish.set()
        assert [upload.result().status_code for upload in slow] == [201] * 3
