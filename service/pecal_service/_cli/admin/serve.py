"""`pecal serve`."""

from typing import Annotated, Any

import typer

from pecal_service._cli.admin.options import ConfigFile, DatabaseUrl


def _switch(name: str, meaning: str) -> Any:
    return typer.Option(name, help=meaning, show_default=False)


def serve(
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="Default: 8000.")] = None,
    database: DatabaseUrl = None,
    workers: Annotated[int | None, typer.Option(help="Processes. Default: 1.")] = None,
    config: ConfigFile = None,
    cors_origins: Annotated[
        str | None, typer.Option(help="Origins whose pages may call the API, separated by commas.")
    ] = None,
    anonymous_read: Annotated[
        bool | None, _switch("--anonymous-read", "Let anyone read without a key.")
    ] = None,
    require_keys: Annotated[
        bool | None, _switch("--require-keys", "Require keys even before one is made.")
    ] = None,
    allow_open: Annotated[
        bool | None, _switch("--allow-open", "Listen beyond loopback although no key was made.")
    ] = None,
    banner: Annotated[str | None, typer.Option(help="A notice for every dashboard page.")] = None,
) -> None:
    """Run the service. Every option is also a PECAL_* variable, such as PECAL_CORS_ORIGINS."""
    options = dict(locals())
    from pecal_service import _app
    from pecal_service._settings import Settings

    _app.serve(Settings.from_options(**options))
