"""Routes that compute and store nothing."""

import math
from typing import Annotated

from fastapi import Body, Query
from pydantic import Field

from pecal import InputError, Result, stats
from pecal._models import MAX_PEAKS, MAX_TRIGGERS, EstimateRequest, InputModel, Reply
from pecal_service._http.routes import examples
from pecal_service._http.routing import BAD_BODY, Call, router_for
from pecal_service._recording import analyse
from pecal_service._roles import Role

router = router_for(Role.READER, "estimating")


class OptimumQuery(InputModel):
    lambda_: float = Field(0, alias="lambda", ge=0, le=100, description="Dark pulses per window.")
    triggers: int = Field(10_000, ge=1, le=MAX_TRIGGERS)
    dark_triggers: int | None = Field(None, ge=1, le=MAX_TRIGGERS, description="Default: triggers.")
    peak: int = Field(0, ge=0, le=MAX_PEAKS, description="The counted peak; 0 is the pedestal.")


class Optimum(Reply):
    mu_opt: float
    rel_sigma: float = Field(description="sigma/mu at mu_opt.")
    noise_factor: float = Field(description="rel_sigma over its value without noise.")


@router.post("/v1/estimate", responses=BAD_BODY)
def estimate(
    call: Call, request: Annotated[EstimateRequest, Body(openapi_examples=examples.ESTIMATE)]
) -> Result:
    """mu, its errors and LED advice for one run."""
    return analyse(request, call.campaign.config.led)


@router.get("/v1/optimum")
def optimum(query: Annotated[OptimumQuery, Query()]) -> Optimum:
    """The light level at which counting one peak is most precise."""
    best = stats.optimum(
        query.lambda_, triggers=query.triggers, dark_triggers=query.dark_triggers, peak=query.peak
    )
    if not all(map(math.isfinite, best)):
        raise InputError("lambda: with this much noise no light level gives a finite error")
    return Optimum(**best._asdict())
