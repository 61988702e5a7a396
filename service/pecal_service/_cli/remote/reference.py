"""`pecal reference`: mark a tube of known PDE."""

import sys
from typing import Annotated

import typer

from pecal import InputError
from pecal_service._cli._terminal import say, warn
from pecal_service._cli.remote.options import Key, Url


def reference(
    serial: Annotated[str, typer.Argument(help="Serial of the tube.")],
    pde: Annotated[
        list[float] | None,
        typer.Option(help="Its known PDE as a fraction. Repeat it for each ring, from the top."),
    ] = None,
    pde_sigma: Annotated[float, typer.Option(help="The absolute error of that PDE.")] = 0.0,
    remove: Annotated[bool, typer.Option("--remove", help="Make it an ordinary tube.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask, even if verdicts will change.")
    ] = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Mark a reference tube. Its scans, earlier ones too, then calibrate the stations' LEDs.

    On a terminal it asks first if verdicts will change.
    """
    from pecal_service._cli.remote._asking import Service, tube_path
    from pecal_service._stations import ReferenceEffect

    if bool(pde) == remove:
        raise InputError("give --pde to mark the tube, or --remove")
    service, path = Service(url, key), f"/v1{tube_path(serial)}/reference"
    known = {"pde": pde if pde[1:] else pde[0], "pde_sigma": pde_sigma} if pde else None
    effect = service.read(ReferenceEffect, service.ask("POST", f"{path}/preview", json=known))
    if effect.tubes:
        say(effect.message)
    if effect.verdicts and not yes and sys.stdin.isatty():
        typer.confirm("Go on?", abort=True)
    service.ask("PUT" if known else "DELETE", path, json=known)
    say(f"{serial} is now {'a reference' if known else 'an ordinary'} tube.")
    if known and not service.ask("GET", f"/v1{tube_path(serial)}").json()["scans"]:
        warn(f"{serial} has no scan yet. If it should have one, check the serial")
