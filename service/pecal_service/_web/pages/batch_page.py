"""The batches side by side, and the form that registers a delivery."""

from collections import defaultdict

from fastapi import Request, Response

from pecal_service import _queries
from pecal_service._assessment import quantity_of
from pecal_service._http import Call
from pecal_service._queries import Spread
from pecal_service._web.charts.batch_charts import scatter_chart, spread_chart
from pecal_service._web.figures import shared_limits
from pecal_service._web.rendering import campaign_tag, page
from pecal_service._web.routing import page_router

router = page_router()


def _chosen(asked: str | None, choices: list[str]) -> str | None:
    return asked if asked in choices else next(iter(choices), None)


@router.get("/batches")
def batch_page(
    request: Request, call: Call, figure: str = "", column: str = "", batch: str = ""
) -> Response:
    """The parameters choose what is plotted against the vendor's sheet."""
    campaign = call.campaign
    tag = campaign_tag(request, campaign)
    listed = _queries.list_batches(campaign)
    spreads: dict[str, dict[str, Spread]] = defaultdict(dict)
    for each in listed.items:
        for name, spread in each.figures.items():
            spreads[name][each.batch] = spread
    quantities = {
        name: quantity_of(name, next(iter(by_batch.values())).unit)
        for name, by_batch in spreads.items()
    }
    plotted = {
        "figure": _chosen(figure, list(quantities)),
        "column": _chosen(column, listed.columns),
        "batch": next((each.batch for each in listed.items if each.batch == batch), None),
    }
    scatter = None
    if (shown := plotted["figure"]) and (heading := plotted["column"]):
        unit = next(iter(spreads[shown].values())).unit
        pairs = _queries.figure_against_column(campaign, shown, unit, heading, plotted["batch"])
        scatter = scatter_chart(pairs, quantities[shown], heading)
    return page(
        request,
        "batches.html",
        tag=tag,
        batches=listed.items,
        columns=listed.columns,
        quantities=quantities,
        spreads=spreads,
        charts={
            name: spread_chart(by_batch, quantities[name], shared_limits(campaign.config, name))
            for name, by_batch in spreads.items()
        },
        plotted=plotted,
        scatter=scatter,
    )


@router.get("/register")
def register_page(request: Request, call: Call) -> Response:
    return page(request, "register.html", models=list(call.campaign.config.models))
