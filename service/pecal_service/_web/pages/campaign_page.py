"""The campaign page and the search box. The page reads no point and no spectrum."""

import shlex
from datetime import UTC, datetime, timedelta

from fastapi import Request, Response

from pecal._models import validated
from pecal_service import _queries, _stations
from pecal_service._assessment import VOLTAGE_QUANTITIES
from pecal_service._campaign import Campaign, Filters
from pecal_service._errors import NotFoundError
from pecal_service._http import Call
from pecal_service._queries import TubeQuery
from pecal_service._web.charts import campaign_charts as charts
from pecal_service._web.figures import shared_limits
from pecal_service._web.rendering import first_tube, live_tag, page
from pecal_service._web.routing import page_router, see_other, stated
from pecal_service._web.text import address

_PAGE_LENGTH = 25
_BENCH_LENGTH = 24
# A scan that stalls on Friday night is still there on Monday.
_BENCH_TIME = timedelta(days=3)
_PARAMETERS = (*Filters.model_fields, "include_set_aside")

router = page_router()


def _on_the_bench(campaign: Campaign, filters: Filters) -> list[_queries.TubeRow]:
    if filters.until or (filters.status and "in_progress" not in filters.status):
        return []
    recent = {"status": ["in_progress"], "since": datetime.now(UTC) - _BENCH_TIME}
    query = TubeQuery(**dict(filters) | recent, sort="-measured_at", limit=_BENCH_LENGTH)
    scanned = [tube for tube in _queries.list_tubes(campaign, query).items if tube.scan]
    # By serial, so that the tiles keep their places.
    return sorted(scanned, key=lambda tube: tube.pmt)


@router.get("/")
def campaign_page(
    request: Request, call: Call, cursor: str | None = None, sort: str | None = None
) -> Response:
    campaign = call.campaign
    any_tube = first_tube(campaign)
    tag = live_tag(request, any_tube.checkpoint)
    if not any_tube.items:
        target = shlex.quote(f"{request.base_url}v1/measurements")
        return page(request, "empty.html", tag=tag, target=target)

    asked = stated(request, *_PARAMETERS)
    view = {"sort": sort or "pmt", "cursor": cursor, "limit": _PAGE_LENGTH}
    query: TubeQuery = validated(TubeQuery, asked | view)
    summary = _queries.read_overview(campaign, query)
    tubes = _queries.list_tubes(campaign, query)
    filters = Filters(**{name: getattr(query, name) for name in Filters.model_fields})
    min_pde, max_spread = (
        next(iter(shared_limits(campaign.config, name, query.model)), None)
        for name in ("pde", "non_uniformity")
    )
    return page(
        request,
        "campaign.html",
        tag=tag,
        asked=asked,
        sort=sort,
        query=query,
        summary=summary,
        tubes=tubes,
        own_figures=sorted(
            {name for t in tubes.items for name in t.figures} - {*VOLTAGE_QUANTITIES}
        ),
        stations=_stations.list_stations(campaign).items,
        references=_stations.list_references(campaign),
        bench=_on_the_bench(campaign, filters),
        models=list(campaign.config.models),
        pde_chart=charts.distribution_chart(summary.pde, "Mean PDE", min_pde),
        spread_chart=charts.distribution_chart(
            summary.non_uniformity, "Non-uniformity", max_spread
        ),
        days_chart=charts.days_chart(summary.tubes_per_day),
        stability=charts.led_stability(summary.led_stability),
    )


@router.get("/find")
def find_tube(call: Call, serial: str = "") -> Response:
    """Only a whole serial opens a tube: half a barcode must not show another tube's verdict."""
    if not serial.strip():
        return see_other("/")
    typed: str = validated(Filters, {"search": serial}).search
    try:
        return see_other(address("pmts", _queries.read_tube(call.campaign, typed).pmt))
    except NotFoundError:
        return see_other(address(search=typed) + "#tubes")
