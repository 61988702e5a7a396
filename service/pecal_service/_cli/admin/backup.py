"""`pecal backup`."""

from pathlib import Path
from typing import Annotated

import typer

from pecal_service._cli.admin.options import DatabaseUrl


def backup(
    file: Annotated[Path, typer.Argument(help="The copy. It must not exist yet.")],
    database: DatabaseUrl = None,
) -> None:
    """Copy a SQLite database, even while the service writes to it. To restore, serve the copy."""
    from pecal_service._settings import DEFAULT_DATABASE
    from pecal_service._storage import back_up

    back_up(database or DEFAULT_DATABASE, file)
    print(f"Wrote and checked {file} ({file.stat().st_size / 1e6:.1f} MB).")
