"""The `pecal` command inside the test's own process, which saves the time of starting one."""

import io
import logging
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from pecal_service._cli import main


def pecal_in_process(*arguments):
    """The exit code, the standard output and the standard error."""
    out, err = io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", ["pecal", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    logging.getLogger("pecal.client").setLevel(logging.NOTSET)  # Some commands silence it.
    return stopped.value.code, out.getvalue(), err.getvalue()
