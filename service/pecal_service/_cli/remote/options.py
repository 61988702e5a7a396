"""The options that say which service to talk to."""

from pathlib import Path
from typing import Annotated

import typer

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        envvar="PECAL_URL",
        help="The service.",
    ),
]
Key = Annotated[
    str | None,
    typer.Option(
        "--key",
        metavar="KEY",
        envvar="PECAL_KEY",
        help="API key. The variable keeps it out of the shell's history.",
    ),
]
Spool = Annotated[
    Path | None,
    typer.Option(
        "--spool", metavar="FOLDER", envvar="PECAL_SPOOL", help="Where points wait in an outage."
    ),
]
