"""`pecal init`, `register`, `reference` and `certificate`."""

import re

import pytest

from pecal_service._config import load_config
from tests.support.api import post
from tests.support.command import pecal_in_process


def test_init_writes_a_configuration_whose_every_key_is_valid(tmp_path):
    path = tmp_path / "pecal.toml"
    assert pecal_in_process("init", path)[0] == 0
    assert load_config(path).limits.min_pde is None
    path.write_text(re.sub(r"^# (?=\[|[a-z_.]+ = )", "", path.read_text(), flags=re.MULTILINE))
    assert pecal_in_process("init", path)[0] == 2
    assert load_config(path).limits.figures["tts"].max == 3.5


def test_from_a_delivery_to_its_certificate(service, tmp_path):
    def pecal(*arguments):
        return pecal_in_process(*arguments, "--url", service.url)

    (sheet := tmp_path / "vendor.csv").write_text("serial;batch;gain\n01;A;1,5\n02;A;1,7\n")
    assert "2 new" in pecal("register", sheet)[1]
    assert "2 unchanged" in pecal("register", sheet)[1]
    assert "UNTESTED" in pecal("status", "01")[1]
    for serial in ("01", "02"):
        post(service.http, pmt=serial, station="A", expected_points=1, led={"channel": 0})
    assert pecal("reference", "01", "--pde", 28)[0] == 2
    assert pecal("reference", "01", "--pde", 0.28)[1].endswith("01 is now a reference tube.\n")
    assert "2 measured" in pecal("certificate", "--batch", "A", "-o", tmp_path / "a.html")[1]
    assert "reference tube <bdi>01</bdi>" in (tmp_path / "a.html").read_text()
    assert pecal("reference", "01", "--remove")[0] == 0
    assert pecal("certificate", "03")[::2] == (2, f"pecal: {service.url} has no tube '03'\n")


@pytest.mark.parametrize("sheet", ["serial,gain\n1,5\n2,7\n3,9\n", "Serial;HV;batch\nA1;1500;x\n"])
def test_a_vendor_s_sheet_is_no_spectrum(service, tmp_path, sheet):
    (path := tmp_path / "vendor.csv").write_text(sheet)
    options = ("--pmt", "V", "--scan", "s", "--point", 0, "--url", service.url)
    code, _, err = pecal_in_process("upload", path, *options)
    assert (code, "pecal register" in err) == (2, True)
