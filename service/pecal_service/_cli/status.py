"""`pecal status`: how a tube stands."""

from typing import TYPE_CHECKING, Annotated

import typer

from pecal_service._cli._terminal import say

if TYPE_CHECKING:
    from pecal_service._assessment.models import Figure, Summary
    from pecal_service._campaign.status import TubeView


def status(
    serial: str,
    url: Annotated[str, typer.Option(envvar="PECAL_URL")] = "http://127.0.0.1:8000",
    key: Annotated[
        str | None,
        typer.Option(envvar="PECAL_KEY", help="The variable keeps it out of the shell's history."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")] = False,
) -> None:
    """Is the tube finished, is it good, and what must be redone?"""
    tube = _fetch(serial, url, key)
    if as_json:
        print(tube.model_dump_json(indent=2))
        return
    for line in _lines(tube):
        say(line)


def _fetch(serial: str, url: str, key: str | None) -> "TubeView":
    from urllib.parse import quote

    import httpx
    from pydantic import TypeAdapter

    from pecal import InputError, ServiceError
    from pecal._fields import Name, validated
    from pecal.client._transport import http_client, problem_detail, server_url
    from pecal_service._campaign.status import TubeView

    url, serial = server_url(url), validated(TypeAdapter(Name), serial)
    try:
        with http_client(url, key, timeout_s=30) as http:
            response = http.get(f"/v1/pmts/{quote(serial, safe='')}")
        if detail := problem_detail(response):
            raise (InputError if response.status_code == 404 else ServiceError)(detail)
        return TubeView.model_validate_json(response.content)
    except httpx.RequestError as error:
        raise ServiceError(f"cannot reach {url}: {error}") from None
    except InputError:
        raise
    except ValueError:
        raise ServiceError(f"{url} does not answer like a pecal service") from None


def _figure_lines(summary: "Summary") -> list[str]:
    from pecal_service._assessment.wording import QUANTITIES, show_figure

    def mu(figure: "Figure | None") -> str:
        return f"{figure.value:.3f} ± {figure.sigma:.3f}" if figure else "-"

    lines = [
        f"  {quantity.label:<22}{show_figure(field, figure)}"
        for field, quantity in QUANTITIES.items()
        if (figure := getattr(summary, field))
    ]
    lines += ["", f"  {'ring':>4}  {'zenith':>6}  {'points':>6}  {'mu':<15}  PDE"]
    for ring in summary.rings:
        zenith = "-" if ring.zenith_deg is None else f"{ring.zenith_deg:g}°"
        pde = show_figure("pde", ring.pde) if ring.pde else "-"
        lines.append(f"  {ring.ring:>4}  {zenith:>6}  {ring.points:>6}  {mu(ring.mu):<15}  {pde}")
    return lines


def _lines(tube: "TubeView") -> list[str]:
    model = f" ({tube.model})" if tube.model else ""
    marginal = ", marginal" if tube.marginal else ""
    lines = [f"{tube.pmt}{model}: {tube.status.replace('_', ' ').upper()}{marginal}"]
    lines += [f"  {reason}" for reason in tube.reasons]
    for scan in tube.scans:
        summary = scan.summary
        state = f"set aside: {scan.set_aside_reason}" if scan.set_aside_reason else scan.status
        lines += [
            "",
            f"Scan {scan.scan}, {scan.ended_at:%Y-%m-%d %H:%M} UTC: {summary.measured_points} of "
            f"{summary.expected_points} points, {state.replace('in_progress', 'in progress')}",
        ]
        if scan.counts and summary.rings:
            lines += _figure_lines(summary)
    notes = [f"Note, {note.at:%Y-%m-%d}: {note.text}" for note in tube.log if note.kind == "note"]
    return [*lines, "", *notes] if notes else lines
