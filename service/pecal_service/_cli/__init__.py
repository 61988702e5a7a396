"""The `pecal` command. Each module imports the server only inside the commands that need it."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from pecal import ANALYSIS_VERSION, PecalError
from pecal._models import plain
from pecal_service._cli import (
    archive,
    backup,
    demo,
    estimate,
    flush,
    keys,
    move,
    plan,
    recompute,
    serve,
    status,
    upload,
)
from pecal_service._cli._exit import exit_code_of
from pecal_service._cli._terminal import suit_any_console

app = typer.Typer(
    help="Photoelectron calibration for photomultiplier mass tests.",
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks print local variables, and those may hold a key or a password.
    pretty_exceptions_enable=False,
)
app.command()(serve.serve)
app.command()(demo.demo)
app.command()(estimate.estimate)
app.command()(upload.upload)
app.command()(flush.flush)
app.command()(status.status)
app.command()(plan.plan)
app.command()(recompute.recompute)
app.command()(backup.backup)
app.command()(move.move)
app.command()(archive.export)
app.command("import")(archive.import_)
app.add_typer(keys.app, name="keys")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pecal {version('pecal')}, analysis version {ANALYSIS_VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    suit_any_console()
    try:
        app()
    except (PecalError, OSError) as error:
        print("pecal:", "\n".join(map(plain, str(error).split("\n"))), file=sys.stderr)
        sys.exit(exit_code_of(error))
