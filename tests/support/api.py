"""The application inside the test's own process, on a real database."""

import tomllib
from contextlib import contextmanager

from fastapi.testclient import TestClient

from pecal_service._app.application import create_app
from pecal_service._campaign.campaign import Campaign
from pecal_service._config import Config
from pecal_service._settings import Settings
from pecal_service._storage.database import Database

COUNTS = {"triggers": 10000, "pedestal": 2019}


@contextmanager
def in_process(database_url, config="", **settings):
    campaign = Campaign(Database(database_url), Config.model_validate(tomllib.loads(config)))
    with TestClient(create_app(campaign, Settings(**settings)), "http://127.0.0.1") as client:
        client.campaign = campaign
        yield client


def measurement(point=0, **fields):
    return {"pmt": "EA1", "scan": "s", "point": point, "signal": COUNTS} | fields


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status=422):
    """The detail of a problem document."""
    document = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert document["status"] == status
    return document["detail"]


def post(api, point=0, **fields):
    return ok(api.post("/v1/measurements", json=measurement(point, **fields)), 201)


def post_batch(api, measurements):
    sent = api.post("/v1/measurements/batch", json={"measurements": list(measurements)})
    return ok(sent, 201)["measurements"]
