"""`pecal move`."""

from typing import Annotated

import typer

from pecal import InputError
from pecal_service._cli._terminal import row_progress
from pecal_service._cli.admin.options import DatabaseUrl, open_database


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

    Stop the service first. The SQLite file keeps its data.
    """
    from pecal_service._storage import move_campaign, parse_url, sqlite_file

    if sqlite_file(parse_url(to)):
        raise InputError("--to: must be a postgresql:// URL; `pecal backup` copies to a file")
    with open_database(database, outdated="leave") as source:
        if not source.file:
            raise InputError("database: must be SQLite; `pecal export` copies from PostgreSQL")
        with open_database(to, create=True) as target, row_progress() as progress:
            rows = move_campaign(source, target, progress)
    print(f"Moved and checked {rows} rows. Now run: pecal serve --database {target.name}")
