"""`pecal migrate`."""

from pecal_service._cli._terminal import say
from pecal_service._cli.admin.options import DatabaseUrl, open_database


def migrate(database: DatabaseUrl = None) -> None:
    """Bring an earlier release's database to this one's schema, as `pecal serve` does at its start.

    Stop the earlier release's servers first, and keep a backup: they cannot use it afterwards.
    """
    with open_database(database, outdated="leave") as found:
        before = found.revision
    with open_database(database, outdated="migrate") as opened:
        if opened.revision == before:
            say(f"{opened.name} is up to date.")
        else:
            say(f"Migrated {opened.name} from schema {before} to {opened.revision}.")
