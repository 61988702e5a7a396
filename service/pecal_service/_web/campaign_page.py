"""The campaign page and the search box. They read only the tubes' rows and the summary."""

import shlex
from datetime import UTC, datetime, timedelta

from fastapi import Request, Response

from pecal._models import validated
from pecal_service import _queries
from pecal_service._campaign import Campaign, Filters, ListQuery
from pecal_service._config import Config
from pecal_service._http import Call
from pecal_service._web import campaign_charts as charts
from pecal_service._web.rendering import first_tube, live_tag, page
from pecal_service._web.routing import page_router, see_other
from pecal_service._web.text import address

_PAGE_LENGTH = 25
_BENCH_LENGTH = 24
_BENCH_TIME = timedelta(hours=2)
_PARAMETERS = (*Filters.model_fields, "include_set_aside")

router = page_router()


def _shared_limit(config: Config, model: str | None, name: str) -> float | None:
    """The limit, if one holds for all the tubes shown."""
    models = [model] if model else [None, *config.models]
    limits = {getattr(config.rules_for("", each).limits, name) for each in models}
    return limits.pop() if len(limits) == 1 else None


def _on_the_bench(campaign: Campaign, filters: Filters) -> list[_queries.TubeRow]:
    if filters.until or (filters.status and "in_progress" not in filters.status):
        return []
    recent = {"status": ["in_progress"], "since": datetime.now(UTC) - _BENCH_TIME}
    query = ListQuery(**dict(filters) | recent, limit=_BENCH_LENGTH)
    return _queries.list_tubes(campaign, query).items


@router.get("/")
def campaign_page(request: Request, call: Call, cursor: str | None = None) -> Response:
    campaign = call.campaign
    any_tube = first_tube(campaign)
    tag = live_tag(request, any_tube.checkpoint)
    if not any_tube.items:
        target = shlex.quote(f"{request.base_url}v1/measurements")
        return page(request, "empty.html", tag=tag, target=target)

    # A form sends its empty fields too.
    asked: dict[str, object] = {
        name: values if name == "status" else values[-1]
        for name in _PARAMETERS
        if (values := [value for value in request.query_params.getlist(name) if value.strip()])
    }
    query: ListQuery = validated(ListQuery, asked | {"cursor": cursor, "limit": _PAGE_LENGTH})
    summary = _queries.read_overview(campaign, query)
    filters = Filters(**{name: getattr(query, name) for name in Filters.model_fields})
    min_pde, max_spread = (
        _shared_limit(campaign.config, query.model, name)
        for name in ("min_pde", "max_non_uniformity")
    )
    return page(
        request,
        "campaign.html",
        tag=tag,
        asked=asked,
        query=query,
        summary=summary,
        tubes=_queries.list_tubes(campaign, query),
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
    typed: str = validated(Filters, {"prefix": serial}).prefix
    spellings = dict.fromkeys((typed, typed.upper()) if typed.isascii() else (typed,))
    found = {
        spelling: rows[0].pmt
        for spelling in spellings
        if (rows := first_tube(call.campaign, spelling).items)
    }
    for spelling, first in found.items():
        if first == spelling:
            return see_other(address("pmts", first))
    return see_other(address(prefix=next(iter(found), typed)) + "#tubes")
