"""The tube page, which is also the test report."""

from collections import defaultdict
from typing import Any, NamedTuple

from fastapi import Request, Response

from pecal import Flag
from pecal_service import _queries, _stations
from pecal_service._campaign import Campaign
from pecal_service._http import Call, PmtInPath, ScanInPath
from pecal_service._queries import ScanPoint, ScanView, TubeView
from pecal_service._web import text
from pecal_service._web.charts import tube_charts
from pecal_service._web.charts.colouring import in_force
from pecal_service._web.charts.gain_curve import gain_chart
from pecal_service._web.charts.tube_map import draw_gain_map, draw_map, state_of, without_strays
from pecal_service._web.figures import scan_tiles, tube_tiles
from pecal_service._web.rendering import page, tube_tag
from pecal_service._web.routing import page_router

_SHORT_OF_PRECISION = "Short of the required precision. Add triggers with accumulate."
_DEAD_LED = "Their LED is dead, so they say nothing of the tube."

router = page_router()


class Trouble(NamedTuple):
    """Points with the same fault."""

    redo: bool
    state: str
    message: str
    points: list[int]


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


def _voltage(campaign: Campaign, serial: str, name: str | None) -> dict[str, Any]:
    """The series of this name, or else the one that counts, or else the latest."""
    voltage = _queries.read_voltage(campaign, serial)
    series = max(voltage.series, key=lambda each: (each.scan == name, each.counts), default=None)
    if series is None:
        return {"series": None}
    links = [text.point_address(voltage.pmt, series.scan, point) for point in series.points]
    curve = gain_chart(series.result, links if series.result.points else ())
    return {"voltage": voltage, "series": series, "gain_curve": curve}


def _tube_page(request: Request, campaign: Campaign, serial: str, name: str | None) -> Response:
    tag = tube_tag(request, campaign, serial)
    tube = _queries.read_tube(campaign, serial)
    of_tube: dict[str, Any] = {
        "tag": tag,
        "tube": tube,
        "models": list(campaign.config.models),
        "reference": _stations.read_reference(campaign, serial),
        "own_tiles": list(tube_tiles(tube.figures, tube.checks)),
        **_voltage(campaign, serial, name),
    }
    is_series = of_tube["series"] and of_tube["series"].scan == name
    if is_series and name not in [each.scan for each in tube.scans]:
        name = None
    if not (name or tube.scans):
        return page(request, "tube_without_scan.html", **of_tube)
    scan = _queries.read_scan(campaign, serial, name or tube.scan or tube.scans[0].scan)
    drawn = without_strays(scan)
    efficiency = draw_map(drawn, campaign.config.rules_for(serial, tube.model).geometry)
    return page(
        request,
        "tube.html",
        **of_tube,
        scan=scan,
        tiles=list(scan_tiles(scan.summary, scan.verdict)),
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
