"""Every command prints on a console of any encoding."""

import io
import json
import sys

import pytest

from pecal_service._cli import COMMANDS, main
from tests.operations.helpers import histogram
from tests.support.api import post
from tests.support.server import Server

SERIAL = "ÖЛ李"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as server:
        post(server.http, pmt=SERIAL, zenith_deg=13, led={"channel": 0, "photons": 5.5})
        yield server.url


@pytest.fixture(params=["cp866", "cp1252", "cp437", "ascii"])
def on_console(request, monkeypatch):
    def run(*arguments):
        with monkeypatch.context() as patch:
            console = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
            patch.setattr(sys, "argv", ["pecal", *map(str, arguments)])
            patch.setattr(sys, "stdout", console)
            with pytest.raises(SystemExit) as stopped:
                main()
        assert not stopped.value.code
        return console.buffer.getvalue().decode(request.param)

    return run


def test_a_status_keeps_its_meaning(on_console, service):
    shown = on_console("status", SERIAL, "--url", service)
    assert "\\u674e" in shown
    assert " 1.600 +/- 0.020" in shown.replace("±", "+/-")
    assert json.loads(on_console("status", SERIAL, "--url", service, "--json"))["pmt"] == SERIAL


def test_other_commands_and_all_help(on_console, tmp_path):
    file, database = tmp_path / f"{SERIAL}.json", ("--database", tmp_path / "pecal.db")
    file.write_text(json.dumps(histogram()))
    assert "mu" in on_console("estimate", file)
    on_console("keys", "create", SERIAL, "--role", "reader", *database)
    assert "\\u674e" in on_console("keys", "list", *database)
    assert "\\u674e" in on_console("backup", tmp_path / f"{SERIAL}.db", *database)
    for command in (name for section in COMMANDS.values() for name in section):
        assert "Usage" in on_console(command, "--help")
