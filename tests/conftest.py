import os
from contextlib import ExitStack

# Small matrices gain nothing from threads, and the tests run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support.postgres import Cluster
from tests.support.server import Server

pytest.register_assert_rewrite("tests.support.api")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A developer's own database, server, key and spool must stay out of the tests' reach.
for name in [name for name in os.environ if name.startswith("PECAL_")]:
    del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whole campaigns, faults of the machinery and the second database take most of the time."""
    for item in items:
        is_long = item.path.parent.name in ("demo", "operations", "web")
        if is_long or "postgresql" in item.name.partition("[")[2]:
            item.add_marker(pytest.mark.study)


@pytest.fixture(scope="session", autouse=True)
def _scratch_spool(tmp_path_factory):
    os.environ["PECAL_SPOOL"] = str(tmp_path_factory.mktemp("spool"))


@pytest.fixture(scope="session")
def postgres():
    with Cluster() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'campaign.db'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def start_server(tmp_path_factory):
    """Starts real servers with the arguments of Server, and stops them after the test."""
    with ExitStack() as running:
        yield lambda *arguments, **options: running.enter_context(
            Server(tmp_path_factory.mktemp("server"), *arguments, **options)
        )


@pytest.fixture
def server(start_server):
    return start_server()


@pytest.fixture
def open_api(database_url):
    """Opens the application in this process, with the arguments of in_process."""
    from tests.support.api import in_process

    with ExitStack() as opened:
        yield lambda *arguments, **options: opened.enter_context(
            in_process(database_url, *arguments, **options)
        )


@pytest.fixture
def api(open_api):
    return open_api()
