"""Reaching the service through whatever proxy and certificates this machine is set up with.

A fault in that set-up shows as a failed request, so a client can always be made, and can spool.
"""

import ipaddress
import os
import re
import ssl
import urllib.request
from contextlib import suppress
from functools import partial
from typing import Any

import httpx
import socksio
import truststore

from pecal._models import InputError
from pecal.client._log import warn

_CONNECT_TIMEOUT_S = 2.0
_DEFAULT_PORTS = {"http": 80, "https": 443}
_LOOPBACK = ("localhost", "127.0.0.0/8", "::1")


def _covers(pattern: str, url: httpx.URL) -> bool:
    """Whether an item of NO_PROXY covers the URL: a domain, an address or a network, or `*`."""
    pattern = pattern.lower().rpartition("://")[2].rstrip("/")
    if with_port := re.fullmatch(r"(\[.*\]|[^:]*):(\d+)", pattern):
        if int(with_port[2]) != (url.port or _DEFAULT_PORTS[url.scheme]):
            return False
        pattern = with_port[1]
    with suppress(ValueError):
        network = ipaddress.ip_network(re.sub(r"[][]", "", pattern), strict=False)
        return ipaddress.ip_address(url.host) in network
    return pattern == "*" or f".{url.host}".endswith(f".{pattern.lstrip('*.')}")


def proxy_for(url: httpx.URL) -> str | None:
    """From the environment, or else from the settings of Windows or macOS."""
    proxies = urllib.request.getproxies()
    # A site's proxy cannot reach this machine's loopback.
    exempt = [*_LOOPBACK, *proxies.get("no", "").replace(",", " ").split()]
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or any(_covers(pattern, url) for pattern in exempt):
        return None
    if not urllib.request.getproxies_environment() and urllib.request.proxy_bypass(url.host):
        return None
    # GNOME writes socks:// for SOCKS 5.
    return re.sub(r"^socks://", "socks5://", proxy) if "://" in proxy else f"http://{proxy}"


def _trusted_authorities(url: httpx.URL) -> ssl.SSLContext:
    """The system's, and those that SSL_CERT_FILE and SSL_CERT_DIR name."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for variable, kind in (("SSL_CERT_FILE", "cafile"), ("SSL_CERT_DIR", "capath")):
        if url.scheme == "https" and (location := os.environ.get(variable)):
            try:
                context.load_verify_locations(**{kind: location})
            except OSError as error:
                warn(f"{variable} is ignored, since {location} cannot be used ({error})")
    return context


def _limit_socks_greeting(timeout_s: float, event: str, details: dict[str, Any]) -> None:
    """httpcore would wait for ever on a SOCKS proxy that accepts and then stays silent."""
    if event == "socks.setup_socks5_connection.started":
        stream = details["stream"]
        stream.read = partial(stream.read, timeout=timeout_s)


class _Route(httpx.BaseTransport):
    """Direct or through the proxy. Every failure is a RequestError that names the way out."""

    def __init__(self, url: httpx.URL) -> None:
        authorities, self._proxy = _trusted_authorities(url), proxy_for(url)
        self._transport: httpx.HTTPTransport | None = None
        with suppress(ValueError, httpx.InvalidURL):
            proxy = None
            if self._proxy:
                secure = self._proxy.startswith("https:")
                proxy = httpx.Proxy(self._proxy, ssl_context=authorities if secure else None)
            self._transport = httpx.HTTPTransport(verify=authorities, proxy=proxy)

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        # No message repeats the proxy's URL, which may hold a password.
        variables = f"{request.url.scheme.upper()}_PROXY or ALL_PROXY"
        way_round = f"to do without the proxy of {variables}, add {request.url.host} to NO_PROXY"
        if self._transport is None:
            raise httpx.ProxyError(f"a proxy's URL must be http, https or socks5; {way_round}")
        if self._proxy:
            timeout_s = request.extensions["timeout"]["read"]
            request.extensions["trace"] = partial(_limit_socks_greeting, timeout_s)
        try:
            return self._transport.handle_request(request)
        except httpx.TimeoutException:
            raise
        except (httpx.TransportError, socksio.ProtocolError, OverflowError, UnicodeError) as error:
            cause = str(error)
            if "certificate" in cause.lower():
                cause += (
                    "; if your lab has its own certificate authority, add it to the system's "
                    "trust store or name its file in SSL_CERT_FILE"
                )
            elif self._proxy:
                cause += f"; {way_round}"
            raise httpx.TransportError(cause) from error

    def close(self) -> None:
        if self._transport:
            self._transport.close()


def http_client(url: str, key: str | None, timeout_s: float) -> httpx.Client:
    key = (key or "").strip()
    if key and not re.fullmatch(r"[!-~]+", key):
        raise InputError("key must be one word of ASCII, as `pecal keys create` prints it")
    return httpx.Client(
        base_url=url,
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=httpx.Timeout(timeout_s, connect=min(timeout_s, _CONNECT_TIMEOUT_S)),
        transport=_Route(httpx.URL(url)),
        trust_env=False,
    )
