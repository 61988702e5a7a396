import tomllib
from pathlib import Path

from tests.support.command import pecal_in_process


def test_the_version_is_the_release():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    code, out, _ = pecal_in_process("--version")
    assert code == 0
    assert out.startswith(f"pecal {project['version']}, analysis version ")
