"""`pecal status`: how a tube stands."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from pecal_service._cli._terminal import AsJson, say
from pecal_service._cli.remote.options import Key, Url

if TYPE_CHECKING:
    from pecal_service._queries import ScanOutline, TubeView


def status(
    serial: Annotated[str, typer.Argument(help="Serial of the tube.")],
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Show whether a tube is finished, whether it is good, and what must be redone."""
    from pecal_service._cli.remote._asking import Service, tube_path
    from pecal_service._queries import TubeView

    service = Service(url, key)
    response = service.ask("GET", f"/v1{tube_path(serial)}")
    tube = service.read(TubeView, response)
    if as_json:
        print(json.dumps(response.json(), indent=2))
        return
    for line in _lines(tube):
        say(line)


def _own_figure_lines(tube: "TubeView") -> list[str]:
    from pecal_service._assessment import tube_quantity

    in_reasons = {check.quantity for check in tube.checks if not check.is_of_scan}
    lines = [f"  {'Batch':<22}{tube.batch}"] if tube.batch else []
    for name, figure in tube.figures.items():
        if name not in in_reasons:
            quantity, doubt = tube_quantity(name, figure.unit), " (doubtful)" * bool(figure.doubt)
            lines.append(f"  {quantity.label:<21} {quantity.with_error(figure)}{doubt}")
    return lines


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
    lines += [f"  {reason}" for reason in tube.reasons] + _own_figure_lines(tube)
    for scan in tube.scans:
        lines += ["", _scan_line(scan)]
        if scan.counts and scan.summary.rings:
            lines += _figure_lines(scan)
    notes = [f"Note, {note.at:%Y-%m-%d}: {note.text}" for note in tube.log if note.kind == "note"]
    return [*lines, "", *notes] if notes else lines
