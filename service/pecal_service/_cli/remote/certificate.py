"""`pecal certificate`: a self-contained page for a tube or a batch."""

from pathlib import Path
from typing import Annotated

import typer

from pecal import InputError
from pecal_service._cli._terminal import say
from pecal_service._cli.remote.options import Key, Url

_TIMEOUT_S = 600.0


def certificate(
    serial: Annotated[str | None, typer.Argument(help="Serial of the tube.")] = None,
    batch: Annotated[str | None, typer.Option(help="In place of a serial: a whole batch.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Default: certificate-NAME.html."),
    ] = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Save a certificate as one HTML file. A browser prints it, or makes a PDF of it."""
    from pecal_service._cli.remote._asking import Service, tube_path
    from pecal_service._display import CERTIFICATE_HEADER, certificate_file_name

    service = Service(url, key, _TIMEOUT_S)
    if serial and not batch:
        page = service.ask("GET", f"{tube_path(serial)}/certificate")
    elif batch and not serial:
        page = service.ask("GET", "/batches/certificate", params={"batch": batch})
    else:
        raise InputError("give a tube's serial, or --batch")
    if CERTIFICATE_HEADER not in page.headers:
        raise service.not_pecal(page)
    output = output or Path(certificate_file_name(serial or batch or ""))
    output.write_bytes(page.content)
    say(f"Wrote {output}: {page.headers[CERTIFICATE_HEADER]}.")
