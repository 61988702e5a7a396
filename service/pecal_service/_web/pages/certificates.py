"""Certificates: one file that loads nothing, for a tube or for a whole batch."""

from collections import Counter
from typing import NamedTuple
from urllib.parse import quote

from fastapi import Request, Response

from pecal._models import Label
from pecal_service import _queries, _stations
from pecal_service._campaign import Campaign
from pecal_service._display import CERTIFICATE_HEADER, certificate_file_name
from pecal_service._errors import NotFoundError
from pecal_service._http import Call, PmtInPath
from pecal_service._queries import ScanOutline, TubeQuery, TubeView
from pecal_service._web.charts.gain_curve import gain_chart
from pecal_service._web.charts.tube_map import draw_map, without_strays
from pecal_service._web.figures import FigureTile, scan_tiles, tube_tiles
from pecal_service._web.rendering import standalone_page
from pecal_service._web.routing import page_router

router = page_router()


class Sheet(NamedTuple):
    tube: TubeView
    scan: ScanOutline | None
    figures: list[FigureTile]
    calibrations: list[_stations.LightSource]


def _sheet(campaign: Campaign, serial: str) -> Sheet:
    tube = _queries.read_tube(campaign, serial)
    scan = next((scan for scan in tube.scans if scan.counts), None)
    tiles = [
        *(scan_tiles(scan.summary, scan.verdict) if scan else ()),
        *tube_tiles(tube.figures, tube.checks),
    ]
    sources = _stations.light_sources(campaign, serial, scan.scan) if scan else []
    return Sheet(tube, scan, [tile for tile in tiles if tile.value or tile.limits], sources)


def _certificate(request: Request, name: str, sheets: list[Sheet], **context: object) -> Response:
    counts = Counter(sheet.tube.status.replace("_", " ") for sheet in sheets).most_common()
    verdicts = ", ".join(f"{count} {status}" for status, count in counts)
    reply = standalone_page(
        request, "certificate.html", name=name, sheets=sheets, verdicts=verdicts, **context
    )
    reply.headers[CERTIFICATE_HEADER] = verdicts
    file_name = quote(certificate_file_name(name), safe="")
    reply.headers["Content-Disposition"] = f"inline; filename*=UTF-8''{file_name}"
    return reply


@router.get("/pmts/{pmt}/certificate")
def tube_certificate(request: Request, call: Call, pmt: PmtInPath) -> Response:
    campaign = call.campaign
    sheet = _sheet(campaign, pmt)
    scan = (
        without_strays(_queries.read_scan(campaign, pmt, sheet.scan.scan)) if sheet.scan else None
    )
    geometry = campaign.config.rules_for(pmt, sheet.tube.model).geometry
    series = next((s for s in _queries.read_voltage(campaign, pmt).series if s.counts), None)
    return _certificate(
        request,
        sheet.tube.pmt,
        [sheet],
        batch=None,
        mapped=scan,
        map=draw_map(scan, geometry) if scan else None,
        gain_curve=gain_chart(series.result) if series else None,
    )


@router.get("/batches/certificate")
def batch_certificate(request: Request, call: Call, batch: Label) -> Response:
    _, pieces = _queries.stream_tubes(call.campaign, TubeQuery(batch=batch))
    sheets = [_sheet(call.campaign, row["pmt"]) for rows in pieces for row in rows]
    if not sheets:
        raise NotFoundError(f"batch: there is no batch {batch!r}")
    return _certificate(request, batch, sheets, batch=batch, map=None, gain_curve=None)
