"""The `pecal` command. A command's module is imported only when it runs, or shows its help."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from pecal import ANALYSIS_VERSION, PecalError
from pecal_service._cli._exit import exit_code_of
from pecal_service._cli._loading import lazy_group
from pecal_service._cli._terminal import say_error, suit_any_console

# Each command's function, or its group of commands, under its heading in the help.
COMMANDS = {
    "Analyse files": {
        "estimate": "offline.estimate:estimate",
        "voltage": "offline.voltage:voltage",
        "plan": "offline.plan:plan",
    },
    "Work with a service": {
        "upload": "remote.upload:upload",
        "flush": "remote.flush:flush",
        "status": "remote.status:status",
        "reference": "remote.reference:reference",
        "register": "remote.register:register",
        "certificate": "remote.certificate:certificate",
    },
    "Run a service": {
        "init": "admin.init:init",
        "serve": "admin.serve:serve",
        "demo": "admin.demo:demo",
        "keys": "admin.keys:app",
        "recompute": "admin.recompute:recompute",
        "migrate": "admin.migrate:migrate",
        "backup": "admin.backup:backup",
        "move": "admin.move:move",
        "export": "admin.archive:export",
        "import": "admin.archive:import_",
    },
}

app = typer.Typer(
    cls=lazy_group(__name__, COMMANDS),
    help="Photoelectron calibration for photomultiplier mass tests.",
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks print local variables, and those may hold a key or a password.
    pretty_exceptions_enable=False,
)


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
        # A * belongs to a pattern or to a name inside a file, on Windows too.
        app(windows_expand_args=False)
    except (PecalError, OSError) as error:
        say_error(error)
        sys.exit(exit_code_of(error))
