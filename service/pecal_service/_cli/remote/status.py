"""`pecal status`: how a tube stands."""

import json
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from pecal import InputError, ServiceError
from pecal._models import InputModel, Name, validated
from pecal_service._cli._terminal import AsJson, say

if TYPE_CHECKING:
    import httpx

    from pecal_service._queries import ScanOutline, TubeView

_TIMEOUT_S = 30.0


class _Question(InputModel):
    serial: Name


def status(
    serial: Annotated[str, typer.Argument(help="Serial of the tube.")],
    url: Annotated[
        str, typer.Option(envvar="PECAL_URL", help="The service.")
    ] = "http://127.0.0.1:8000",
    key: Annotated[
        str | None,
        typer.Option(envvar="PECAL_KEY", help="The variable keeps it out of the shell's history."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show whether a tube is finished, whether it is good, and what must be redone."""
    from pecal.client._internal import server_url
    from pecal_service._queries import TubeView

    url = server_url(url)
    response = _ask(validated(_Question, {"serial": serial}).serial, url, key)
    try:
        tube = TubeView.model_validate_json(response.content)
    except ValueError:
        raise ServiceError(
            f"{url} answered {response.status_code}, but not like a pecal service; "
            "check that the URL is the service's own, without /v1"
        ) from None
    if as_json:
        print(json.dumps(response.json(), indent=2))
        return
    for line in _lines(tube):
        say(line)


def _ask(serial: str, url: str, key: str | None) -> "httpx.Response":
    import httpx

    from pecal.client._internal import http_client, problem_detail

    try:
        with http_client(url, key, _TIMEOUT_S) as http:
            response = http.get(f"/v1/pmts/{quote(serial, safe='')}")
    except httpx.RequestError as error:
        raise ServiceError(f"cannot reach {url} ({error})") from None
    detail = problem_detail(response)
    if detail and response.status_code != HTTPStatus.NOT_FOUND:
        raise ServiceError(f"{url} answered {response.status_code} ({detail})")
    if detail and detail.startswith("pmt:"):
        raise InputError(f"{url} has no tube {serial!r}")
    return response


def _figure_lines(scan: "ScanOutline") -> list[str]:
    from pecal_service._assessment import QUANTITIES, show_figure, with_error

    summary = scan.summary
    in_reasons = {check.name.partition("_")[2] for check in scan.verdict.checks}
    lines = [
        f"  {quantity.label:<22}{show_figure(field, figure)}"
        for field, quantity in QUANTITIES.items()
        if field not in in_reasons and (figure := getattr(summary, field))
    ]
    lines += ["", f"  {'ring':>4}  {'zenith':>6}  {'points':>6}  {'mu':<20}  PDE"]
    for ring in summary.rings:
        zenith = "-" if ring.zenith_deg is None else f"{ring.zenith_deg:g}°"
        mu = with_error(ring.mu) if ring.mu else "-"
        pde = show_figure("pde", ring.pde) if ring.pde else "-"
        lines.append(f"  {ring.ring:>4}  {zenith:>6}  {ring.points:>6}  {mu:<20}  {pde}")
    return lines


def _scan_line(scan: "ScanOutline") -> str:
    summary = scan.summary
    where = [f"Scan {scan.scan}", f"{scan.ended_at:%Y-%m-%d %H:%M} UTC"]
    if scan.station:
        where.append(f"station {scan.station}")
    if scan.high_voltage_v is not None:
        where.append(f"{scan.high_voltage_v:g} V")
    if scan.set_aside_reason:
        state = f"set aside: {scan.set_aside_reason}"
    elif scan.purpose == "check":
        state = "a check"
    else:
        state = "stalled" if scan.stalled else scan.status.replace("_", " ")
    if scan.expected_end_at:
        state += f", to end at about {scan.expected_end_at:%H:%M} UTC"
    done = summary.expected_points - len(summary.missing_points)
    return f"{', '.join(where)}: {done} of {summary.expected_points} points, {state}"


def _lines(tube: "TubeView") -> list[str]:
    model = f" ({tube.model})" if tube.model else ""
    marginal = ", marginal" if tube.marginal else ""
    lines = [f"{tube.pmt}{model}: {tube.status.replace('_', ' ').upper()}{marginal}"]
    lines += [f"  {reason}" for reason in tube.reasons]
    for scan in tube.scans:
        lines += ["", _scan_line(scan)]
        if scan.counts and scan.summary.rings:
            lines += _figure_lines(scan)
    notes = [f"Note, {note.at:%Y-%m-%d}: {note.text}" for note in tube.log if note.kind == "note"]
    return [*lines, "", *notes] if notes else lines
