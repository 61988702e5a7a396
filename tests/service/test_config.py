from pathlib import Path

import pytest

from pecal import InputError
from pecal_service._config import load_config
from tests.support.api import ok, post
from tests.support.server import run_pecal

EXAMPLE = Path(__file__).parents[2] / "examples" / "pecal.toml"


def test_a_model_overrides_the_general_rules_key_by_key():
    rules = load_config(EXAMPLE).rules_for("PA1705-636", None)
    assert (rules.model, rules.geometry.points) == ("mcp", 168)
    assert (rules.limits.min_pde, rules.limits.max_dark_rate_hz) == (0.24, 100_000)
    assert load_config(EXAMPLE).rules_for("PA1705-636", "dynode").geometry.zenith_deg[0] == 13


@pytest.mark.parametrize("serial", ["ea100", "Ea100", "E\u200bA100", "\u0415\u0410100"])
def test_a_prefix_matches_however_the_serial_is_typed(serial):
    assert load_config(EXAMPLE).rules_for(serial, None).model == "dynode"


def test_case_still_tells_apart_prefixes_that_differ_in_nothing_else(tmp_path):
    (tmp_path / "pecal.toml").write_text(
        "models.a.serial_prefixes = ['E']\nmodels.b.serial_prefixes = ['e']\n"
        "models.c.serial_prefixes = ['ex']"
    )
    config = load_config(tmp_path / "pecal.toml")
    assert [config.rules_for(serial, None).model for serial in ("E1", "e1", "EX1")] == [*"abc"]


def test_the_example_lets_no_tube_pass_without_a_model():
    rules = load_config(EXAMPLE).rules_for("XY1", None)
    assert (rules.unmatched, rules.decision.require_model) == (True, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_as_windows_saves_it(tmp_path, encoding):
    saved = tmp_path / "pecal.toml"
    saved.write_text(EXAMPLE.read_text(), encoding, newline="\r\n")
    assert load_config(saved) == load_config(EXAMPLE)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[limits]\nmin_pde = 24", "limits.min_pde: is a fraction: write 0.24 for 24 %"),
        ("[limits]\nmin_pdf = 0.2", "did you mean 'min_pde'?"),
        ("[limits]\nmin_pde = 0,24", "line 2"),
        ("[limits]\nmin_pde = nan", "limits.min_pde"),
        ("[limits]\nmin_gain = 2\nmax_gain = 1", "min_gain is above max_gain"),
        ("[scan]\nzenith_deg = [20, 10]", "zenith_deg must increase"),
        ("scan.weights = [1]\nmodels.a.scan.zenith_deg = [1, 2]", "models.a: 2 zenith_deg"),
        ("models.a.serial_prefixes = ['E']\nmodels.b.serial_prefixes = ['E']", "listed twice"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, named):
    (tmp_path / "pecal.toml").write_text(text)
    with pytest.raises(InputError, match=r"pecal\.toml") as refusal:
        load_config(tmp_path / "pecal.toml")
    assert named in str(refusal.value)


def test_recompute_judges_by_new_limits_while_the_server_runs(start_server, database_url):
    server = start_server(database_url, config="scan.expected_points = 1\nlimits.min_pde = 0.2")
    post(server.http, led={"photons": 5})
    stricter = server.folder / "stricter.toml"
    stricter.write_text("scan.expected_points = 1\nlimits.min_pde = 0.4")

    for options, status in (([], "passed"), (["--config", stricter], "failed")):
        done = run_pecal("recompute", "--database", database_url, *options)
        assert done.stdout == "Scans recomputed: 1. Results that changed: 0.\n"
        tube = ok(server.http.get("/v1/pmts/EA1"))
        assert tube["status"] == status
    assert [event["text"].rpartition("= ")[2] for event in tube["log"]] == ["0.2.", "0.4."]
