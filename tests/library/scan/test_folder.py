"""`pecal estimate FOLDER`."""

import json

import pytest

from pecal import estimate_scan
from tests.library.scan.simulated import healthy
from tests.support.command import pecal_in_process as pecal


@pytest.fixture
def folder(tmp_path):
    scan = healthy()
    for number, point in enumerate(scan.points[:14]):
        place = f"led{point.led.channel}_z{point.zenith_deg:g}_a{point.azimuth_deg:g}"
        (tmp_path / f"n{number}_{place}.json").write_text(point.signal.model_dump_json())
    (tmp_path / "dark.json").write_text(scan.dark.model_dump_json())
    return tmp_path


def test_a_folder_gives_what_the_library_gives(folder):
    pattern = "n{point}_led{channel}_z{zenith}_a{azimuth}.json"
    code, out, err = pecal(
        "estimate", folder, "--dark", folder / "dark.json", "--pattern", pattern, "--json"
    )
    assert code == 0, err
    points = json.loads(out)["points"]
    expected = estimate_scan(healthy().points[:14], healthy().dark)
    assert [point["point"] for point in points] == list(range(14))
    assert [point["joint"]["mu"] for point in points] == [each.mu for each in expected.joint]
    assert [point["result"]["mu"] for point in points] == [each.mu for each in expected.results]


def test_files_are_numbered_by_name_and_a_bad_one_holds_up_no_other(folder):
    (folder / "notes.txt").write_text("the tube was warm")
    code, out, err = pecal("estimate", folder, "--dark", folder / "dark.json")
    assert code == 2
    assert "point 14 is left out" in err
    assert "numbered from 0 in the order of the names" in err
    assert out.splitlines()[11].split()[:3] == ["10", "n10_led0_z15_a300.json", "good"]
    assert "14 good" in out
    assert "with the scan, and" in out


def test_counts_stand_alone(tmp_path):
    for point in range(3):
        (tmp_path / f"point{point}.json").write_text('{"triggers": 10000, "pedestal": 2019}')
    code, out, _ = pecal("estimate", tmp_path)
    assert (code, out.count("1.600 +- 0.020")) == (0, 3)
    assert "own results stand" in out
