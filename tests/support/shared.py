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


def reference_tubes():
    """The module ../shared/tubes.py."""
    if "reference_tubes" not in sys.modules:
        spec = importlib.util.spec_from_file_location("reference_tubes", shared_path("tubes.py"))
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])
    return sys.modules["reference_tubes"]
