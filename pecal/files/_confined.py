"""Reading in a process of its own, for a server.

HDF5 is parsed by a C library, and a ROOT tree by code that uproot writes for the file. Both unpack
a block to its end whatever size it declares. Whatever a file makes of them stays in that process.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from pecal._models import FileFormatError, InputError
from pecal.files._formats import format_of
from pecal.files._read import read
from pecal.files._reading import Reading
from pecal.files._root._file import names_tree
from pecal.files._source import name_of, opened

MAX_MEMORY_BYTES = 3 << 30
MAX_SECONDS = 120
_COMMAND = (sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()")
_REFUSED = 2


def needs_confinement(path: Path, name: str | None) -> bool:
    """False for a file that will be refused before those libraries see its data."""
    with suppress(InputError), opened(path) as stream:
        kind = format_of(stream)
        return kind == "hdf5" or (kind == "root" and names_tree(stream, name))
    return False


def read_confined(source: Path, *, dark: Path | None, **options: Any) -> Reading:
    """As `read`, within limits of memory and time."""
    arguments = {"source": str(source), "dark": dark and str(dark), **options}
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PECAL_")}
    try:
        done = subprocess.run(
            _COMMAND,
            input=json.dumps(arguments).encode(),
            capture_output=True,
            timeout=MAX_SECONDS,
            env=kept | {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        done = None
    if done is not None and done.returncode == 0:
        return TypeAdapter(Reading).validate_json(done.stdout)
    if done is not None and done.returncode == _REFUSED and done.stdout:
        raise FileFormatError(done.stdout.decode(errors="replace"))
    raise FileFormatError(
        f"{name_of(source)}: is damaged, or takes more than the limit of {MAX_MEMORY_BYTES >> 30} "
        f"GiB or {MAX_SECONDS} s to read. Send it with `pecal upload`, which reads it locally"
    )


def _serve() -> None:
    arguments = json.load(sys.stdin)
    if sys.platform == "linux":
        import resource

        for limit, most in (
            (resource.RLIMIT_AS, MAX_MEMORY_BYTES),
            (resource.RLIMIT_CPU, MAX_SECONDS),
        ):
            with suppress(ValueError):  # it is lower already
                resource.setrlimit(limit, (most, most))
    try:
        reading = read(**arguments)
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(_REFUSED)
    sys.stdout.buffer.write(TypeAdapter(Reading).dump_json(reading, exclude_unset=True))
