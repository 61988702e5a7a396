import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.server import free_port

ROOT = Path(__file__).parents[2]


class Reader:
    """Types a page's commands into a shell, in a clone where pecal is installed."""

    def __init__(self, clone):
        self.clone, self.port = clone, free_port()
        for name in ("Makefile", "pyproject.toml", "constraints.txt", "examples"):
            (clone / name).symlink_to(ROOT / name)
        (clone / ".venv").mkdir()
        (clone / ".venv/bin").symlink_to(Path(sys.executable).parent)
        (clone / ".venv/lib").symlink_to(Path(sys.prefix, "lib"))
        (clone / ".venv/pyvenv.cfg").symlink_to(Path(sys.prefix, "pyvenv.cfg"))
        (clone / ".venv/installed").touch()

    def blocks(self, page, language):
        text = (ROOT / page).read_text(encoding="utf-8").replace(":8000", f":{self.port}")
        return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)

    def type(self, commands):
        printed = self.clone / "printed"
        with printed.open("w") as file:
            shell = subprocess.Popen(
                ["bash", "-e", "-c", commands],
                cwd=self.clone,
                env=os.environ | {"PECAL_PORT": str(self.port), "PATH": os.defpath},
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        try:
            assert shell.wait(600) == 0, printed.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        return printed.read_text()


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)
