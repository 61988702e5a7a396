"""Proxies and certificates, as a lab's machines have them."""

import gc
import os
import ssl
import subprocess

import httpx
import pytest
import trustme

from pecal.client import Client
from pecal.client._delivery._network import proxy_for
from tests.support.command import pecal_in_process
from tests.support.network import faulty_proxy, socks_proxy, unanswered_url

COUNTS = {"triggers": 10000, "pedestal": 2019}
# Only the tests' own proxies ever see this name.
REMOTE = "http://pecal.invalid:8000"


@pytest.fixture(autouse=True)
def _no_site_settings(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


@pytest.fixture
def send(spool, pmt):
    def submit(url, **options):
        with Client(url, spool=spool, **options) as client:
            sent = client.submit(pmt, "s", 0, COUNTS)
        assert sent.result.mu == pytest.approx(1.599785, abs=1e-6)
        return sent

    return submit


@pytest.mark.parametrize("scheme", ["", "http://"])
def test_a_site_proxy_is_used(send, proxy, monkeypatch, scheme):
    monkeypatch.setenv("HTTP_PROXY", scheme + proxy.url.removeprefix("http://"))
    monkeypatch.setenv("NO_PROXY", "localhost,[::1],fe80::/10,*.example.org,<local>,a:b:c")
    assert send(REMOTE).status == "delivered"
    assert proxy.requests[0][1] == f"{REMOTE}/v1/measurements"


@pytest.mark.parametrize("scheme", ["socks5", "socks5h", "socks"])
def test_a_socks_proxy_is_used(send, shared_server, monkeypatch, scheme):
    with socks_proxy(shared_server.port) as address:
        monkeypatch.setenv("ALL_PROXY", f"{scheme}://{address}")
        # An open service answers only to loopback names, so its refusal shows that it was reached.
        assert "answered 403" in send(REMOTE).problem


@pytest.mark.parametrize(
    "form", ["socks4://me:s3cret@{}", "socks5://me:s3cret@{}", "http://me:s3cret@{}x", "https://{}"]
)
def test_a_useless_proxy_keeps_the_point_queued_and_is_named(send, service, monkeypatch, form):
    with unanswered_url() as closed:
        monkeypatch.setenv("ALL_PROXY", form.format(closed.removeprefix("http://")))
        sent = send(REMOTE)
        code, _, err = pecal_in_process("status", "A", "--url", REMOTE)
        assert send(service).status == "delivered", "loopback needs no proxy"
    assert (sent.status, code) == ("queued", 4)
    for message in (sent.problem, err):
        assert "add pecal.invalid to NO_PROXY" in message
        assert "s3cret" not in message


# httpcore leaves the socket of a failed greeting to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_silent_socks_proxy_is_not_waited_for(send, monkeypatch):
    with unanswered_url(hang=True) as silent:
        monkeypatch.setenv("ALL_PROXY", silent.replace("http", "socks5"))
        assert "did not answer in time" in send(REMOTE, timeout=0.1).problem
    gc.collect()


@pytest.mark.parametrize(
    ("url", "no_proxy", "direct"),
    [
        ("http://127.0.0.2:8000", "", True),
        ("http://[::1]:8000", "", True),
        ("http://db.lab.invalid", "*", True),
        ("http://db.lab.invalid", "x, .LAB.invalid", True),
        ("http://db.lab.invalid", "*.lab.invalid", True),
        ("http://db.lab.invalid", "http://db.lab.invalid:80/", True),
        ("https://db.lab.invalid", "lab.invalid:80", False),
        ("http://db.mylab.invalid", "lab.invalid", False),
        ("http://192.0.2.7", "192.0.2.0/24", True),
        ("http://192.0.2.7", "192.0.2.70,2.7x,[::1]", False),
        ("http://[2001:db8::7]:8000", "[2001:db8::7]:8000", True),
        ("http://[2001:db8::7]:8000", "2001:db8::/32", True),
    ],
)
def test_no_proxy_as_people_write_it(monkeypatch, url, no_proxy, direct):
    monkeypatch.setenv("all_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert proxy_for(httpx.URL(url)) == (None if direct else "http://proxy.invalid:3128")


@pytest.fixture
def lab(service, tmp_path):
    """The service on localhost behind TLS, with a certificate from the lab's own authority."""
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("localhost").configure_cert(tls)
    with faulty_proxy(service, tls) as front:
        front.authority = tmp_path / "authorities" / "lab.pem"
        front.authority.parent.mkdir()
        authority.cert_pem.write_to_path(front.authority)
        yield front


def test_a_labs_authority_is_trusted_once_it_is_named(send, lab, monkeypatch):
    assert "name its file in SSL_CERT_FILE" in send(lab.url).problem
    assert not lab.requests
    monkeypatch.setenv("SSL_CERT_FILE", str(lab.authority))
    assert send(lab.url).status == "delivered"
    assert "not valid for" in send(lab.url.replace("localhost", "127.0.0.1")).problem


@pytest.mark.parametrize("stale", ["/no/such/file.pem", __file__])
def test_a_stale_certificate_file_is_passed_over(send, lab, service, monkeypatch, caplog, stale):
    subprocess.run(["openssl", "rehash", lab.authority.parent], check=True)
    monkeypatch.setenv("SSL_CERT_DIR", str(lab.authority.parent))
    monkeypatch.setenv("SSL_CERT_FILE", stale)
    assert send(service).status == "delivered"
    assert not caplog.text
    assert send(lab.url).status == "delivered"
    assert "SSL_CERT_FILE is ignored" in caplog.text
