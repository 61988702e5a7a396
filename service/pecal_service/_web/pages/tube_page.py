"""The tube page, which is also the test report."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from fastapi import Request, Response

from pecal import Flag
from pecal_service import _queries, _stations
from pecal_service._assessment import QUANTITIES, show_figure
from pecal_service._campaign import Campaign
from pecal_service._display import with_powers
from pecal_service._http import Call, PmtInPath, ScanInPath
from pecal_service._queries import ScanPoint, ScanView, TubeView
from pecal_service._web.charts import tube_charts
from pecal_service._web.charts.colouring import in_force
from pecal_service._web.charts.tube_map import draw_gain_map, draw_map, state_of
from pecal_service._web.rendering import page, tube_tag
from pecal_service._web.routing import page_router

_SHORT_OF_PRECISION = "Short of the required precision. Add triggers with accumulate."
_DEAD_LED = "Their LED is dead, so they say nothing of the tube."

router = page_router()


class FigureTile(NamedTuple):
    label: str
    value: str | None
    error: str | None
    needs: str
    limits: list[tuple[str, str | None]]


class Trouble(NamedTuple):
    """Points with the same fault."""

    redo: bool
    state: str
    message: str
    points: list[int]


def _figure_tiles(scan: ScanView) -> Iterator[FigureTile]:
    """Each figure, with its limits and how it did against them."""
    outcomes = {
        check.name: "marginal" if check.marginal and check.outcome == "passed" else check.outcome
        for check in scan.verdict.checks
    }
    for field, quantity in QUANTITIES.items():
        value = error = None
        if figure := getattr(scan.summary, field):
            value, _, error = with_powers(show_figure(field, figure)).partition(" ± ")
        limits = [
            (f"{side} {with_powers(quantity.show(limit))}", outcomes.get(f"{side}_{field}"))
            for side in ("min", "max")
            if (limit := scan.verdict.limits.get(f"{side}_{field}")) is not None
        ]
        yield FigureTile(quantity.label, value, error, quantity.needs, limits)


def _troubles(scan: ScanView) -> list[Trouble]:
    """Grouped by the flag's code, since its message may quote each point's own figures."""
    groups: dict[tuple[bool, str, str], list[ScanPoint]] = defaultdict(list)
    messages = {"dead_led": _DEAD_LED}
    dead = {led.channel for led in scan.leds if led.problem == "dead_led"}
    for point in scan.points:
        if (state := state_of(point, scan)) != "good":
            flag = next((flag for flag in in_force(point).flags if flag.severity == state), None)
            # The point's own flag would advise more light.
            code = "dead_led" if point.channel in dead else flag.code if flag else state
            messages.setdefault(code, flag.message if flag else _SHORT_OF_PRECISION)
            groups[point.point in scan.verdict.redo_points, state, code].append(point)
    return [
        Trouble(redo, state, messages[code], [point.point for point in points])
        for (redo, state, code), points in sorted(groups.items(), reverse=True)
    ]


def _warnings(tube: TubeView, scan: ScanView) -> list[Flag]:
    """The tube's own belong with the scan that gives its status."""
    own = tube.slips if scan.counts or tube.scan is None else []
    return list({flag.code: flag for flag in (*scan.slips, *own)}.values())


def _without_strays(scan: ScanView) -> ScanView:
    """A point that is numbered outside its scan has no place in a picture."""
    strays = set(scan.summary.stray_points)
    return scan.model_copy(update={"points": [p for p in scan.points if p.point not in strays]})


def _tube_page(request: Request, campaign: Campaign, serial: str, name: str | None) -> Response:
    tag = tube_tag(request, campaign, serial)
    tube = _queries.read_tube(campaign, serial)
    of_tube: dict[str, Any] = {
        "tag": tag,
        "tube": tube,
        "models": list(campaign.config.models),
        "reference": _stations.read_reference(campaign, serial),
    }
    if not (name or tube.scans):
        return page(request, "tube_without_scan.html", **of_tube)
    scan = _queries.read_scan(campaign, serial, name or tube.scan or tube.scans[0].scan)
    drawn = _without_strays(scan)
    efficiency = draw_map(drawn, campaign.config.rules_for(serial, tube.model).geometry)
    return page(
        request,
        "tube.html",
        **of_tube,
        scan=scan,
        tiles=list(_figure_tiles(scan)),
        troubles=_troubles(scan),
        warnings=_warnings(tube, scan),
        map=efficiency,
        gain_map=draw_gain_map(drawn, efficiency),
        profile=tube_charts.ring_profile(drawn),
        light=tube_charts.light_chart(drawn),
    )


@router.get("/pmts/{pmt}")
def tube_page(request: Request, call: Call, pmt: PmtInPath) -> Response:
    """Follows whichever scan counts."""
    return _tube_page(request, call.campaign, pmt, None)


@router.get("/pmts/{pmt}/scans/{scan}")
def scan_page(request: Request, call: Call, pmt: PmtInPath, scan: ScanInPath) -> Response:
    return _tube_page(request, call.campaign, pmt, scan)
