"""Running a page's examples as its reader would, from top to bottom, in a scratch clone.

- `sh` blocks share one shell and `python` blocks one session. An error fails the page.
- A `text` block right below one of them is its output (see `is_shown`).
- A block with `title="NAME"` after its language is written to that file.
- `toml` must be a valid configuration, and `json` valid JSON.
- `<!-- not run: REASON -->` above a block exempts it.
- A block inside an HTML comment runs unseen, to make files or stand-ins for hardware.
- `<!-- service -->` or `<!-- service: CONFIG -->` starts a server, which takes the place of
  port 8000. `<!-- study -->` leaves a slow page to `make test-studies`.
"""

import io
import json
import os
import re
import signal
import subprocess
import sys
import textwrap
import threading
from contextlib import ExitStack, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import pytest

from pecal_service._config import load_config
from tests.support.server import Server, free_port

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(
    r"(?P<skip><!-- not run: [^>]+-->\s*)?"
    r"^(?P<indent> *)```(?P<language>\w*)(?: title=\"(?P<file>[^\"]+)\")?\n"
    r"(?P<text>.*?)^(?P=indent)```$",
    re.DOTALL | re.MULTILINE,
)
_SERVICE = re.compile(r"<!-- service(?:: (\S+))? -->")
_NUMBER = r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w)"
_RUN = ("sh", "python")
_SECONDS_A_BLOCK = 600


class Block(NamedTuple):
    line: int
    language: str
    text: str
    file: str | None
    is_output: bool


def blocks_of(markdown):
    blocks, end_of_example = [], None
    for found in _BLOCK.finditer(markdown):
        follows = (
            end_of_example is not None and not markdown[end_of_example : found.start()].strip()
        )
        language, file = found["language"], found["file"]
        end_of_example = found.end() if language in _RUN and not found["skip"] else None
        if not found["skip"]:
            line = markdown.count("\n", 0, found.start("text"))
            is_output = follows and language == "text" and not file
            blocks.append(Block(line, language, textwrap.dedent(found["text"]), file, is_output))
    return blocks


def is_shown(shown, printed):
    """Each line was printed, in this order. `...` is anything, and numbers may be off by 10 %."""
    lines = iter(printed.splitlines())
    wanted = [line for line in shown.splitlines() if line.strip(". ")]
    return all(any(_fits(want, line) for line in lines) for want in wanted)


def _fits(want, line):
    parts = re.split(_NUMBER, " ".join(want.split()))
    words = [re.escape(part).replace(re.escape("..."), ".*") for part in parts[::2]]
    found = re.fullmatch(_NUMBER.join(words), " ".join(line.split()))
    return bool(found) and all(
        float(real.replace(",", "")) == pytest.approx(float(text.replace(",", "")), rel=0.1)
        for text, real in zip(parts[1::2], found.groups(), strict=True)
    )


class Reader(ExitStack):
    """One shell and one Python session, in a clone where pecal is installed."""

    def __init__(self, clone, monkeypatch):
        super().__init__()
        self.clone, self.port = clone, free_port()
        self._monkeypatch, self._shell = monkeypatch, None
        self._names = {"__name__": "__main__"}
        for name in ("Makefile", "pyproject.toml", "constraints.txt", "examples"):
            (clone / name).symlink_to(ROOT / name)
        (clone / ".venv").mkdir()
        (clone / ".venv/bin").symlink_to(Path(sys.executable).parent)
        for name in ("lib", "pyvenv.cfg"):
            (clone / ".venv" / name).symlink_to(Path(sys.prefix, name))
        (clone / ".venv/installed").touch()
        monkeypatch.chdir(clone)
        monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
        monkeypatch.setenv("PECAL_SPOOL", str(clone / ".spool"))

    def follow(self, markdown, name):
        if service := _SERVICE.search(markdown):
            options = ("--config", ROOT / service[1]) if service[1] else ()
            server = self.enter_context(Server(self.clone, options=options))
            self.port = server.port
            self._monkeypatch.setenv("PECAL_URL", server.url)
        printed = ""
        for block in blocks_of(markdown.replace(":8000", f":{self.port}")):
            where = f"{name}, line {block.line}"
            if block.file:
                Path(block.file).write_text(block.text, encoding="utf-8")
            elif block.is_output:
                assert is_shown(block.text, printed), f"{where}: it printed\n{printed}"
            elif block.language == "sh":
                printed = self.type(block.text, where)
            elif block.language == "python":
                with redirect_stdout(io.StringIO()) as out:
                    exec(compile("\n" * block.line + block.text, name, "exec"), self._names)
                printed = out.getvalue()
            elif block.language == "json":
                json.loads(block.text)
            if block.language == "toml":
                (self.clone / ".shown.toml").write_text(block.text, encoding="utf-8")
                load_config(self.clone / ".shown.toml")

    def type(self, commands, where="the shell"):
        """What the commands print. Python follows the shell's folder and its PECAL_ variables."""
        script, printed, state = (self.clone / f".{name}" for name in ("sh", "out", "env"))
        script.write_text(commands, encoding="utf-8")
        shell = self._shell = self._shell or self._start_shell()
        shell.stdin.write(f". '{script}' </dev/null >'{printed}' 2>&1; env -0 >'{state}'; echo\n")
        shell.stdin.flush()
        watchdog = threading.Timer(_SECONDS_A_BLOCK, self._stop_shell)
        watchdog.start()
        try:
            assert shell.stdout.readline(), f"{where} failed:\n{printed.read_text()}"
        finally:
            watchdog.cancel()
        variables = dict(item.split("=", 1) for item in state.read_text().split("\0") if item)
        self._monkeypatch.chdir(variables["PWD"])
        for name, value in variables.items():
            if name.startswith("PECAL_"):
                self._monkeypatch.setenv(name, value)
        return printed.read_text()

    def _start_shell(self):
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail"],
            env=os.environ | {"PECAL_PORT": str(self.port)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.enter_context(shell)
        self.callback(self._stop_shell)
        return shell

    def _stop_shell(self):
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
