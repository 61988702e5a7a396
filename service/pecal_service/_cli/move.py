"""`pecal move`."""

from typing import Annotated

import typer

from pecal import InputError
from pecal_service._cli._options import DatabaseUrl, open_database


def move(
    to: Annotated[
        str,
        typer.Option(
            metavar="URL",
            help="An empty database, as postgresql://USER@HOST/NAME. "
            "Put its password in PGPASSWORD or ~/.pgpass.",
        ),
    ],
    database: DatabaseUrl = None,
) -> None:
    """Move a campaign from SQLite to PostgreSQL, with its history and keys: all of it or none.

    Stop the service first. The SQLite file stays as it is.
    """
    from rich.console import Console
    from rich.progress import Progress

    from pecal_service._storage import parse_url, sqlite_file

    if sqlite_file(parse_url(to)):
        raise InputError("--to: must be a postgresql:// URL; `pecal backup` copies to a file")
    from pecal_service._storage import move_campaign

    console = Console(stderr=True)
    with open_database(database) as source:
        if not source.file:
            raise InputError("database: must be SQLite; copy PostgreSQL with `pg_dump`")
        with (
            open_database(to, create=True) as target,
            Progress(console=console, disable=not console.is_terminal) as bar,
        ):
            task = bar.add_task("Rows")
            rows = move_campaign(
                source, target, lambda done, total: bar.update(task, completed=done, total=total)
            )
    print(f"Moved and checked {rows} rows. Now run: pecal serve --database {target.name}")
