"""`pecal keys`: make, list and revoke API keys."""

import sys
from typing import Annotated

import typer
from pydantic import TypeAdapter

from pecal import InputError
from pecal._models import Label, validated
from pecal_service._cli.admin.options import DatabaseUrl, open_database
from pecal_service._roles import Role

app = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what holds it; recorded with each write.")],
    role: Annotated[
        Role, typer.Option(help="reader reads, station also posts, operator does all.")
    ],
    database: DatabaseUrl = None,
) -> None:
    """Print a new key. From now on the service requires keys."""
    from pecal_service import _access

    try:
        name = validated(TypeAdapter(Label), name)
    except InputError as error:
        raise InputError(f"NAME: {error}") from None
    with open_database(database, create=True, outdated="leave") as opened:
        print(_access.create_key(opened, name, role))
        print(f"This key for {opened.name} cannot be shown again.", file=sys.stderr)


@app.command("list")
def list_keys(database: DatabaseUrl = None) -> None:
    """Show the keys' names, roles and dates."""
    from pecal_service import _access

    with open_database(database, outdated="leave") as opened:
        listed = _access.list_keys(opened)
    if not listed:
        print("No key has been made.")
    width = max((len(key.name) for key in listed), default=0)
    for key in listed:
        state = f"revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else "in use"
        print(f"{key.name:<{width}}  {key.role:<8}  made {key.created_at:%Y-%m-%d}  {state}")


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(help="Name of the key.")], database: DatabaseUrl = None
) -> None:
    """Stop a key at once, with its dashboard sign-ins. What it wrote stays."""
    from pecal_service import _access

    with open_database(database, outdated="leave") as opened:
        _access.revoke_key(opened, name)
    print(f"Revoked {name}.")
