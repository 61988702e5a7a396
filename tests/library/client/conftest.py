import uuid

import pytest

from pecal.client import Client, _client
from pecal.client._delivery import _sender
from tests.support.network import faulty_proxy, unanswered_url
from tests.support.server import Server
from tests.support.stored import Stored


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def service(shared_server):
    return shared_server.url


@pytest.fixture
def stored(shared_server):
    return Stored(shared_server.http)


@pytest.fixture
def spool(tmp_path):
    return tmp_path / "spool"


@pytest.fixture
def pmt():
    """A serial of this test's own, since the tests share one service."""
    return f"T-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def proxy(service):
    with faulty_proxy(service) as running:
        yield running


@pytest.fixture
def client(proxy, spool):
    with Client(proxy.url, spool=spool) as connected:
        yield connected


@pytest.fixture
def offline(spool):
    """A client whose service is away."""
    with unanswered_url() as url:
        away = Client(url, spool=spool)
        yield away
        away.close(flush=False)


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The client's time, which passes only by sleeping, so a slow machine changes nothing."""
    fake = Clock()
    monkeypatch.setattr(_client, "time", fake)
    monkeypatch.setattr(_sender, "time", fake)
    return fake
