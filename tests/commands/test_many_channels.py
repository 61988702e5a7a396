"""All channels of a file at once, and the readers' silent misreads."""

import json

import h5py
import numpy as np
import pytest
import uproot

from pecal import FileFormatError, estimate
from pecal.files import read
from tests.support import drs4
from tests.support.command import pecal_in_process
from tests.support.shared import shared_path

MUS = [0.5, 1.0, 2.0]


@pytest.fixture(scope="module")
def charges():
    rng = np.random.default_rng(3)
    pulses = rng.poisson(MUS, (6000, 3))
    return rng.gamma(9 * pulses, 1 / 9) + rng.normal(0, 0.05, pulses.shape)


def channels(*arguments):
    _, out, err = pecal_in_process("estimate", *arguments, "--json")
    assert out, err
    return {each["channel"]: each["result"] for each in json.loads(out)["channels"]}


def write(kind, folder, charges):
    if kind == "npy":
        np.save(folder / "run.npy", charges)
        return folder / "run.npy", "--channel", "all"
    if kind == "csv":
        np.savetxt(folder / "run.csv", charges, delimiter=",", header="a,b,c", comments="")
        return folder / "run.csv", "--channel", "all"
    if kind == "drs4":
        times = drs4.sample_times(drs4.even_widths(), np.zeros(3000, int))
        noise = np.random.default_rng(1).normal(0, 0.3, times.shape)
        raw = {
            (7, at + 1): drs4.digitised(noise - drs4.pulses(times, 1.6 * charges[:3000, at]))
            for at in range(3)
        }
        top = drs4.header(dict.fromkeys(raw, drs4.even_widths()))
        (folder / "run.dat").write_bytes(top + drs4.events(raw, {7: np.zeros(3000, int)}))
        return folder / "run.dat", "--channel", "all", "--no-dark-gates"
    with uproot.recreate(folder / "run.root") as file:
        file.mktree("t", {"chg": np.dtype((float, 3))}).extend({"chg": charges})
        for at in range(3):
            file[f"h{at}"] = np.histogram(charges[:, at], 300, (-1, 11))
    if kind == "branch":
        return f"{folder}/run.root:t/chg", "--channel", "all"
    return (f"{folder}/run.root:h*",)


@pytest.mark.parametrize("kind", ["npy", "csv", "branch", "histograms", "drs4"])
def test_each_channel_gets_its_own_mu(tmp_path, charges, kind):
    found = channels(*write(kind, tmp_path, charges))
    assert [result["mu"] for result in found.values()] == pytest.approx(MUS, rel=0.08)


def test_a_bad_channel_spoils_no_other(tmp_path, charges):
    np.save(path := tmp_path / "run.npy", np.where([False, True, False], np.nan, charges))
    found = channels(path, "--channel", "all", "--plot", tmp_path / "sheet.png")
    assert [bool(result and result["mu"]) for result in found.values()] == [True, False, True]
    assert (tmp_path / "sheet.png").exists()


def test_a_measured_board_gives_32_results():
    assert len(channels(shared_path("data/channels/board.npy"), "--channel", "all")) == 32


def test_a_map_stores_each_channel_with_its_tube(service, tmp_path, charges):
    (tmp_path / "map.csv").write_text("Channel;PMT\n0;007\n2;009\n")
    file = write("npy", tmp_path, charges)[0]
    options = ("--channel-map", tmp_path / "map.csv", "--scan", "s", "--url", service.url)
    code, _, err = pecal_in_process("upload", file, *options)
    assert code == 0, err
    rows = service.http.get("/v1/results?prefix=00").json()["items"]
    assert [(row["pmt"], row["channel"], round(row["mu"], 1)) for row in rows] == [
        ("007", 0, 0.5),
        ("009", 2, 2.0),
    ]


def test_a_table_gives_a_folder_its_angles_and_set_points(service, tmp_path, counts_file):
    for point in range(2):
        counts_file(2000, f"scan/p{point}.json")
    (tmp_path / "t.csv").write_text("point;zenith;channel;setting\n0;13,5;0;3000\n1;28;1;3100\n")
    options = ("--pmt", "T", "--scan", "s", "--url", service.url, "--pattern", "p{point}.json")
    code, _, err = pecal_in_process(
        "upload", tmp_path / "scan", "--table", tmp_path / "t.csv", *options
    )
    assert code == 0, err
    rows = service.http.get("/v1/results?pmt=T").json()["items"]
    assert [(row["zenith_deg"], row["setting"]) for row in rows] == [(13.5, 3000), (28, 3100)]


def test_grouped_thousands_are_read_or_named(tmp_path, charges):
    def grouped(values):
        return [f"{round(each):,}".replace(",", ".") for each in values]

    def read_with(baseline, **options):
        cells = grouped(baseline + 1600 * charges[:, 1])
        (path := tmp_path / "run.csv").write_text("Charge [fC]\n" + "\n".join(cells))
        return estimate(read(path, **options))

    for result in (read_with(0), read_with(3000, decimal="comma")):
        assert (result.quality, result.response.gain) == ("good", pytest.approx(1e7, rel=0.1))
    unclear = read_with(3000)
    assert (unclear.quality, "--decimal comma" in str(unclear.flags)) == ("doubtful", True)

    noise = np.random.default_rng(1).normal(8000, 3, (300, 128))
    samples = noise - drs4.pulses(np.arange(128.0)[None], 20 * charges[:300, 1], 90)
    (path := tmp_path / "w.csv").write_text("\n".join(";".join(grouped(row)) for row in samples))
    flags = read(path, sample_ns=1, mv_per_count=0.1).flags
    assert [(flag.code, flag.severity) for flag in flags] == [("file_decimal_guessed", "doubtful")]


def test_samples_that_are_headed_backwards_are_put_in_order(tmp_path, charges):
    rng, times = np.random.default_rng(1), np.arange(128.0)
    samples = drs4.pulses(times[None], charges[:1500, 1], 90) + rng.normal(0, 0.1, (1500, 128))
    header = ",".join(f"s{at}" for at in range(127, -1, -1))
    np.savetxt(tmp_path / "w.csv", samples[:, ::-1], "%.2f", ",", header=header, comments="")
    start, stop = read(tmp_path / "w.csv", sample_ns=1).gate
    assert start < 90 < stop


def test_a_leaf_that_two_branches_share_is_ambiguous(tmp_path, charges):
    with uproot.recreate(tmp_path / "run.root") as file:
        data = {"a/q": charges[:, 0], "b/q": charges[:, 1]}
        file.mktree("t", dict.fromkeys(data, float)).extend(data)
    with pytest.raises(FileFormatError, match=r"a/q.*b/q"):
        read(f"{tmp_path}/run.root:t/q")


def test_hdf5_may_have_a_user_block(tmp_path, charges):
    with h5py.File(tmp_path / "run.h5", "w", userblock_size=4096) as file:
        file["q"] = charges[:, 1]
    assert estimate(read(tmp_path / "run.h5")).mu == pytest.approx(1, rel=0.05)
