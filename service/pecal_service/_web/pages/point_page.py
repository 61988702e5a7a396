"""The point page."""

from contextlib import suppress
from typing import NamedTuple

from fastapi import Request, Response

from pecal import InputError, Measurement, PeakCount, as_spectrum
from pecal._analysis import has_own_noise, pooled
from pecal._models import DEFAULT_PRECISION, ChargeSpectrum, CountSpectrum, Name, native
from pecal_service import _queries
from pecal_service._campaign import Campaign
from pecal_service._errors import NotFoundError
from pecal_service._http import Call, PmtInPath, PointInPath, ScanInPath
from pecal_service._queries import HistoryItem, PointView, Record, ScanView
from pecal_service._web.charts.precision_chart import precision_chart
from pecal_service._web.charts.spectrum_chart import spectrum_chart
from pecal_service._web.charts.timeline_charts import timeline_charts
from pecal_service._web.rendering import page, tube_tag
from pecal_service._web.routing import page_router, see_other
from pecal_service._web.text import limit_reached, point_address

_POOLED_FIELDS = ("pmt", "scan", "point", "signal", "dark", "dark_rate_hz", "window_ns")

router = page_router()


class Runs(NamedTuple):
    """What a result was derived from."""

    signal: CountSpectrum | ChargeSpectrum
    dark: CountSpectrum | ChargeSpectrum | None
    dark_is_the_scans: bool
    dark_rate_hz: float | None
    pooled: int


def _as_sent(record: Record) -> Measurement:
    return Measurement(**{name: getattr(record, name) for name in _POOLED_FIELDS})


def _earlier_in_pool(view: PointView, record: Record) -> list[HistoryItem]:
    ids = [item.id for item in view.history]
    earlier = view.history[: ids.index(record.id)] if record.id in ids else []
    return [item for item in earlier if item.pool == record.pool and not item.set_aside_reason]


def _runs(campaign: Campaign, view: PointView, record: Record) -> Runs:
    members = [
        _as_sent(_queries.read_record(campaign, item.id)) for item in _earlier_in_pool(view, record)
    ]
    request, count = _as_sent(record), 1
    # Runs that no longer pool have an unusable result, whose flag says why.
    with suppress(InputError):
        request, count = pooled([*members, request]), len(members) + 1
    dark = request.dark
    left_out = any(flag.code == "scan_dark_unused" for flag in record.result.flags)
    if not has_own_noise(request) and not left_out:
        with suppress(NotFoundError):
            dark = as_spectrum(_queries.read_dark_run(campaign, view.pmt, view.scan))
    return Runs(
        native(request.signal),
        None if dark is None else native(dark),
        dark is not request.dark,
        request.dark_rate_hz,
        count,
    )


def _light_problem(record: Record, scan: ScanView) -> str | None:
    """What no set point can mend: as its result says, or as the scan shows of its LED."""
    problems: list[str | None] = [_queries.light_problem([record.result])]
    if record.led and any(point.id == record.id for point in scan.points):
        problems += [led.problem for led in scan.leds if led.channel == record.led.channel]
    if record.led:
        problems.append(limit_reached(record.result.advice, record.led.setting))
    return next(filter(None, problems), None)


@router.get("/measurements/{id}")
def find_measurement(call: Call, id: Name) -> Response:
    """Wherever its scan has been moved."""
    record = _queries.read_record(call.campaign, id)
    return see_other(point_address(record.pmt, record.scan, record.point, id=id))


@router.get("/pmts/{pmt}/scans/{scan}/points/{point}")
def point_page(
    request: Request,
    call: Call,
    pmt: PmtInPath,
    scan: ScanInPath,
    point: PointInPath,
    id: str | None = None,
) -> Response:
    """The measurement that counts, or with `id` another of the point's history."""
    campaign = call.campaign
    tag = tube_tag(request, campaign, pmt)
    view = _queries.read_point(campaign, pmt, scan, point)
    if id is not None and all(item.id != id for item in view.history):
        raise NotFoundError(f"id: point {point} has no measurement {id!r}")
    record = _queries.read_record(campaign, id or view.id or view.history[-1].id)
    runs = _runs(campaign, view, record)
    whole_scan = _queries.read_scan(campaign, pmt, scan)
    numbers = [other.point for other in whole_scan.points]
    return page(
        request,
        "point.html",
        tag=tag,
        view=view,
        record=record,
        joint=view.joint if record.id == view.id else None,
        light_problem=_light_problem(record, whole_scan),
        runs=runs,
        target_precision=record.target_precision or DEFAULT_PRECISION,
        scan=whole_scan,
        placed=next((other for other in whole_scan.points if other.id == record.id), None),
        previous=max((number for number in numbers if number < point), default=None),
        following=min((number for number in numbers if number > point), default=None),
        spectrum=spectrum_chart(runs.signal, runs.dark, record.result),
        timeline=timeline_charts(record.result),
        precision=precision_chart(
            record.result, runs.signal.peak if isinstance(runs.signal, PeakCount) else 0
        ),
    )
