"""`pecal init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from pecal import InputError
from pecal_service._cli._terminal import say


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("pecal.toml"),
) -> None:
    """Write a commented configuration to start from."""
    try:
        with file.open("xb") as written:
            written.write(files("pecal_service").joinpath("_config/template.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{file} exists, and is left as it is; name another file") from None
    say(f"Wrote {file}. Set your limits in it, and start: pecal serve --config {file}")
