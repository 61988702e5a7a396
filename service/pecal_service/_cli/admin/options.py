"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pecal_service._storage import Database, Outdated

DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database",
        metavar="URL",
        envvar="PECAL_DATABASE",
        help="sqlite:///FILE or postgresql://USER@HOST/NAME. Default: pecal.db in this folder.",
    ),
]
ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar="PECAL_CONFIG",
        help="TOML with geometry and limits. Default: the campaign's last.",
    ),
]


def open_database(
    url: str | None, *, create: bool = False, outdated: "Outdated" = "refuse"
) -> "Database":
    """An earlier release's server may be using it, so it is not migrated unasked."""
    from pecal_service._settings import DEFAULT_DATABASE
    from pecal_service._storage import Database

    return Database(url or DEFAULT_DATABASE, create=create, outdated=outdated)
