"""Exports: read without pecal, imported into each kind of database, and refused when damaged."""

import hashlib
import json
import random
import re
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import pytest

from pecal import FileFormatError
from pecal_service._access import keys
from pecal_service._archive import export_campaign, import_campaign, open_export
from pecal_service._roles import Role
from pecal_service._storage.database import Database
from pecal_service._storage.tables import metadata
from tests.operations.helpers import every_view, histogram, results, table_rows
from tests.operations.released import FORMATS
from tests.service import bench
from tests.support.api import in_process, measurement, ok, post, post_batch, refused
from tests.support.command import pecal_in_process

MANUAL = (Path(__file__).parents[2] / "docs/how-to/export.md").read_text()


def quietly(done, total):
    pass


def run(*arguments):
    code, out, err = pecal_in_process(*arguments)
    assert code == 0, err
    return out


def files_of(export):
    with zipfile.ZipFile(export) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def without_keys(rows):
    return {name: rows[name] for name in rows.keys() - {"api_keys", "sign_ins"}}


def without_checkpoints(views):
    """A new key moves them on."""
    return {path: view | {"checkpoint": None} for path, view in views.items()}


def sign_in(api):
    key = keys.create_key(api.campaign.database, "new", Role.OPERATOR)
    api.headers["Authorization"] = f"Bearer {key}"


@pytest.fixture
def export(sample, tmp_path):
    run("export", tmp_path / "campaign.zip", "--database", sample.url)
    return tmp_path / "campaign.zip"


def test_a_campaign_goes_to_postgresql_and_back_unchanged(sample, export, postgres, tmp_path):
    site = postgres.new_database(DateStyle="German", extra_float_digits=0, TimeZone="Asia/Tokyo")
    again, back = tmp_path / "again.zip", f"sqlite:///{tmp_path / 'back.db'}"
    assert "old keys are revoked" in run("import", export, "--database", site)
    run("export", again, "--database", site)
    run("import", again, "--database", back)

    for url in (site, back):
        assert without_keys(table_rows(url)) == without_keys(table_rows(sample.url))
        with sample.open_copy(url) as copy:
            refused(copy.get("/v1/pmts"), 401)
            sign_in(copy)
            assert without_checkpoints(every_view(copy)) == without_checkpoints(sample.views)
            rows = map(json.loads, files_of(export)["measurements.jsonl"].splitlines())
            sent = {row["uid"]: row["body"] for row in rows}
            for repeated in ("noted", "edges"):
                ok(copy.post("/v1/measurements", json=sent[repeated]), 200)
            checkpoint = sample.views["/v1/results?changed_since=0"]["checkpoint"]
            added = post(copy, 5, pmt="next")["id"]
            assert [row["measurement"] for row in results(copy, changed_since=checkpoint)] == [
                added
            ]


def test_every_table_is_exported_and_described_but_no_secret(sample, export):
    files = files_of(export)
    tables = {f"{name}.jsonl" for name in metadata.tables.keys() - {"sign_ins", "alert_receivers"}}
    assert files.keys() - {"manifest.json"} == tables == set(re.findall(r"`(\w+\.jsonl)`", MANUAL))
    for name, listed in json.loads(files["manifest.json"])["files"].items():
        assert listed["sha256"] == hashlib.sha256(files[name]).hexdigest()
    rows, everything = table_rows(sample.url), b"".join(files.values()).decode()
    secrets = [key.secret_hash for key in rows["api_keys"]] + [rows["sign_ins"][0].token_hash]
    assert not [secret for secret in secrets if secret in everything]


def test_plain_pandas_reads_it(sample, export):
    code = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    shown = """
import json, sys
assert not any(name.startswith("pecal") for name in sys.modules)
tables = {name[:-6]: read(name[:-6]) for name in export.namelist() if name.endswith(".jsonl")}
mu = tables["results"].groupby("measurement").document.last().str["mu"]
print(json.dumps([spectra["histogram"], mu["histogram"], tables["events"].text.tolist()]))
"""
    printed = subprocess.check_output([sys.executable, "-c", code + shown], cwd=export.parent)
    spectrum, mu, log = json.loads(printed.splitlines()[-1])
    assert spectrum == histogram()
    assert mu == sample.views["/v1/measurements/histogram"]["result"]["mu"]
    assert "wrong cable" in log


@pytest.mark.parametrize("serial", ["EA1", "ÖL 2"])
def test_one_tube(sample, database_url, tmp_path, serial):
    run("export", tmp_path / "tube.zip", "--pmt", serial, "--database", sample.url)
    for name, content in files_of(tmp_path / "tube.zip").items():
        if name not in ("manifest.json", "led_calibrations.jsonl"):
            assert {json.loads(row).get("pmt", serial) for row in content.splitlines()} <= {serial}
    run("import", tmp_path / "tube.zip", "--database", database_url)

    with sample.open_copy(database_url) as copy:
        sign_in(copy)
        views = every_view(copy)
        assert [tube["pmt"] for tube in ok(copy.get("/v1/pmts"))["items"]] == [serial]
        own = [path for path in views if path.startswith(("/v1/pmts/", "/v1/measurements/"))]
        assert {path for path in sample.views if f"/{serial}" in path} < set(own)
        assert [views[path] for path in own] == [sample.views[path] for path in own]
        # Taking its points out of the LEDs' sums must leave none.
        assert any(row.points for row in table_rows(database_url)["led_days"])
        ok(copy.post(f"/v1/pmts/{serial}/scans/s/set-aside", json={"reason": "test"}))
        assert not any(row.points for row in table_rows(database_url)["led_days"])


def test_a_suspicion_survives_the_import_and_can_be_settled(database_url, tmp_path):
    source = str(tmp_path / "live.db")
    with in_process(source, bench.CONFIG) as api:
        lab = bench.Lab(api)
        station = bench.Bench(lab, light="reference")
        station.scan_tubes(8)
        station.brightness[2] = 0.6
        [held] = station.scan_tubes(1)
        health = station.health()
        assert lab.status(held) == "retest"
    run("export", tmp_path / "all.zip", "--database", source)
    run("export", tmp_path / "one.zip", "--database", source, "--pmt", held)
    run("import", tmp_path / "all.zip", "--database", database_url)
    run("import", tmp_path / "one.zip", "--database", tmp_path / "one.db")
    for url in (database_url, str(tmp_path / "one.db")):
        with in_process(url, bench.CONFIG) as lab.api:
            assert (station.health()["status"], lab.status(held)) == (health["status"], "retest")
            station.scan_reference()
            assert lab.status(station.scan(held)) == "passed"


def test_an_export_shows_one_moment(api, database_url, tmp_path):
    post_batch(api, (measurement(at) for at in range(60)))
    before, copy = table_rows(database_url), str(tmp_path / "copy.db")
    with Database(database_url) as database:
        export_campaign(database, tmp_path / "x.zip", None, lambda done, total: post(api, done))
    assert table_rows(database_url) != before
    run("import", tmp_path / "x.zip", "--database", copy)
    assert table_rows(copy) == before


@pytest.mark.study
def test_memory_does_not_grow_with_the_campaign(api, database_url, tmp_path):
    def peak_bytes(first, last):
        notes = {"log": "x" * 30_000}
        post_batch(api, (measurement(at, metadata=notes) for at in range(first, last)))
        file = tmp_path / f"{last}.zip"
        with Database(database_url) as source, Database(str(tmp_path / f"{last}.db")) as target:
            tracemalloc.start()
            try:
                export_campaign(source, file, None, quietly)
                with open_export(file) as opened:
                    import_campaign(opened, target, quietly)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    # The further 300 measurements are 9 MB of JSON.
    assert peak_bytes(0, 100) + 1e6 > peak_bytes(100, 400)


def test_nothing_is_overwritten(sample, export, database_url, tmp_path):
    run("keys", "create", "someone", "--role", "reader", "--database", database_url)
    before, content = table_rows(database_url), export.read_bytes()
    for arguments, cause in (
        (("import", export, "--database", database_url), "already holds"),
        (("export", export, "--database", database_url), "exists"),
        (("export", tmp_path / "new" / "x", "--pmt", "Z", "--database", database_url), "no tube"),
    ):
        code, _, err = pecal_in_process(*arguments)
        assert (code != 0, cause in err) == (True, True)
    assert (table_rows(database_url), export.read_bytes()) == (before, content)
    assert not list((tmp_path / "new").iterdir())


def test_a_cut_or_damaged_file_is_refused(export, tmp_path):
    content, chance, bad = export.read_bytes(), random.Random(1), tmp_path / "bad.zip"
    for length in (0, 3, len(content) // 2, len(content) - 1):
        bad.write_bytes(content[:length])
        code, _, err = pecal_in_process("import", bad, "--database", tmp_path / "new.db")
        assert (code, "cut short" in err) == (2, True)
    assert not (tmp_path / "new.db").exists()

    def rows_of(file):
        with open_export(file) as opened:
            return list(opened.rows(metadata.tables["measurements"]))

    whole, refusals = rows_of(export), 0
    for at in chance.sample(range(len(content)), 40) + list(range(-1, -1200, -17)):
        damaged = bytearray(content)
        damaged[at] ^= chance.randrange(1, 256)
        bad.write_bytes(damaged)
        try:
            assert rows_of(bad) == whole, "only a byte that nothing reads may pass"
        except FileFormatError:
            refusals += 1
    assert refusals > 40


def unpack(export, changes, *, vouch=False):
    """`changes` has a function of the content for each file. `vouch` mends the manifest."""
    files, folder = files_of(export), export.with_name("unpacked")
    files |= {name: change(files[name]) for name, change in changes.items()}
    if vouch:
        manifest = json.loads(files["manifest.json"])
        for name in changes:
            sha256 = hashlib.sha256(files[name]).hexdigest()
            manifest["files"][name] = {"rows": files[name].count(b"\n"), "sha256": sha256}
        if "sha256" in manifest:
            del manifest["sha256"]
            manifest["sha256"] = hashlib.sha256(
                json.dumps(manifest, sort_keys=True).encode()
            ).hexdigest()
        files["manifest.json"] = json.dumps(manifest).encode()
    (folder / "campaign").mkdir(parents=True)
    for name, content in files.items():
        if content is not None:
            (folder / "campaign" / name).write_bytes(content)
    return folder


def replacing(old, new):
    return lambda content: content.replace(old, new)


def without_first_row(content):
    return content.partition(b"\n")[2]


def test_an_unpacked_export_that_went_by_way_of_windows(sample, export, tmp_path):
    def as_notepad_saves(content):
        return b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n")

    folder = unpack(export, dict.fromkeys(files_of(export), as_notepad_saves))
    run("import", folder, "--database", tmp_path / "new.db")
    assert without_keys(table_rows(str(tmp_path / "new.db"))) == without_keys(
        table_rows(sample.url)
    )


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("results.jsonl", without_first_row, r"results.jsonl: it has \d+ rows, and had"),
        ("pmts.jsonl", replacing(b"EA1", b"EA7"), "pmts.jsonl: its SHA-256"),
        ("events.jsonl", lambda content: None, "events.jsonl: it is missing"),
        ("manifest.json", lambda content: None, "no export of pecal"),
        ("manifest.json", lambda content: b"[" * 9999, "manifest.json: not the UTF-8 JSON"),
        ("manifest.json", replacing(b'version": 1,', b'version": 2,'), "with that release"),
        ("manifest.json", replacing(b'revision": "0', b'revision": "9'), "with that release"),
        ("manifest.json", replacing(b'"pmt": null', b'"pmt": "EA1"'), "not as it was written"),
        ("manifest.json", replacing(b'_at": "2', b'_at": "1'), "not as it was written"),
        ("manifest.json", replacing(b'pecal_version": "', b'pecal_version": "0'), "not as it was"),
        (
            "manifest.json",
            lambda text: re.sub(rb',\n  "sha256": "\w+"', b"", text),
            "not as it was",
        ),
    ],
)
def test_a_changed_export_is_refused(export, name, change, cause):
    with pytest.raises(FileFormatError, match=cause), open_export(unpack(export, {name: change})):
        pass


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("results.jsonl", replacing(b'"derived_at":"', b'"derived_at":"x'), "row 1: derived_at"),
        ("measurements.jsonl", without_first_row, "foreign key"),
    ],
)
@pytest.mark.parametrize("old", [False, True], ids=["present", "earlier release"])
def test_a_late_fault_leaves_the_database_empty(export, database_url, name, change, cause, old):
    if old:
        shutil.copy(FORMATS / "0002" / "export.zip", export)
    Database(database_url).close()
    empty, folder = table_rows(database_url), unpack(export, {name: change}, vouch=True)
    code, _, err = pecal_in_process("import", folder, "--database", database_url)
    assert (code != 0, cause in err.lower()) == (True, True), err
    assert table_rows(database_url) == empty
    run("import", export, "--database", database_url)


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("export.zip", replacing(b'"pmt": null', b'"pmt": "EA1"'), "not those of the tube"),
        ("export-EA1.zip", replacing(b'"pmt": "EA1"', b'"pmt": "EA2"'), "not those of the tube"),
        ("export-EA1.zip", replacing(b'"pmt": "EA1"', b'"pmt": null'), "it names none"),
        ("export.zip", replacing(b'"0002"', b'"0001"'), "not as it was written"),
        ("export.zip", replacing(b'"events.', b'"other.'), "does not list it"),
    ],
)
def test_an_edited_manifest_without_a_checksum(tmp_path, file, change, cause):
    export = Path(shutil.copy(FORMATS / "0002" / file, tmp_path))
    folder = unpack(export, {"manifest.json": change})
    code, _, err = pecal_in_process("import", folder, "--database", tmp_path / "new.db")
    assert (code, cause in err) == (2, True), err
