from contextlib import contextmanager

import pytest

from tests.operations import sample_campaign
from tests.operations.helpers import every_view
from tests.support.api import in_process
from tests.support.server import Server


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def two_workers(request, tmp_path_factory):
    """One server for the tests that neither stop it nor need it empty."""
    postgres = request.param == "postgresql"
    url = request.getfixturevalue("postgres").new_database() if postgres else None
    with Server(tmp_path_factory.mktemp("server"), url, options=["--workers", "2"]) as server:
        yield server


@pytest.fixture
def sample(tmp_path):
    """The sample campaign in SQLite, still open. `sample.open_copy(url)` serves a copy of it."""
    url = f"sqlite:///{tmp_path / 'live.db'}"
    with in_process(url, sample_campaign.CONFIG) as api:
        sample_campaign.fill(api)

        @contextmanager
        def open_copy(copy_url):
            with in_process(copy_url, sample_campaign.CONFIG) as copy:
                copy.headers.update(api.headers)
                yield copy

        api.url, api.views, api.open_copy = url, every_view(api), open_copy
        yield api
