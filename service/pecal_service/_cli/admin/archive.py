"""`pecal export` and `pecal import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pecal_service._cli._terminal import row_progress, say
from pecal_service._cli.admin.options import DatabaseUrl, open_database

if TYPE_CHECKING:
    from pecal_service._archive import Manifest


def _contents(manifest: "Manifest") -> str:
    tubes, measurements = (
        manifest.files[f"{name}.jsonl"].rows for name in ("pmts", "measurements")
    )
    return f"Tubes: {tubes}. Measurements: {measurements}."


def export(
    file: Annotated[Path, typer.Argument(help="The ZIP file to write. It must not exist yet.")],
    pmt: Annotated[str | None, typer.Option(help="Only this tube.")] = None,
    database: DatabaseUrl = None,
) -> None:
    """Write the campaign as JSON Lines, which pandas reads. The service may keep running."""
    from pecal_service._archive import export_campaign

    with open_database(database, outdated="leave") as opened, row_progress() as progress:
        manifest = export_campaign(opened, file, pmt, progress)
    say(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB). {_contents(manifest)}")


def import_(
    file: Annotated[Path, typer.Argument(help="An export, as a ZIP file or unpacked.")],
    database: DatabaseUrl = None,
) -> None:
    """Take an export into an empty database, SQLite or PostgreSQL: all of it or none."""
    from pecal_service._archive import import_campaign, open_export

    with (
        open_export(file) as source,
        open_database(database, create=True) as opened,
        row_progress() as progress,
    ):
        import_campaign(source, opened, progress)
    say(f"Imported into {opened.name}, and checked. {_contents(source.manifest)}")
    if source.manifest.files["api_keys.jsonl"].rows:
        say("An export holds no secrets, so the old keys are revoked. Run `pecal keys create`.")
