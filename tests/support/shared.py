"""The measured files and reference tubes that lie beside the checkout."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared_path(relative):
    """A path under ../shared. Where it is absent the test skips."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not here")
    return path


def missing(reason):
    """For a program that .ci/run installs: its absence fails there, and skips elsewhere."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def reference_module(name):
    """One of the simulators in ../shared. Those that it imports must be loaded first."""
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, shared_path(f"{name}.py"))
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]
