"""Loopback stand-ins for what lies between a station and its service."""

import re
import select
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer

import httpx

_FORWARDED = ("authorization", "content-type")


@contextmanager
def unanswered_url(*, hang=False):
    """A port of our own that refuses connections, or with `hang` accepts them and stays silent."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if hang:
            reserved.listen()
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


class _Handler(BaseHTTPRequestHandler):
    def _relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        proxy.requests.append((self.command, self.path, self.headers, body))
        fault = proxy.faults.pop(0) if proxy.faults else proxy.standing_fault
        if callable(fault):
            fault = fault(body)
        if fault == "drop":
            return
        if isinstance(fault, tuple):
            self._reply(*fault)
            return
        headers = {name: self.headers[name] for name in _FORWARDED if name in self.headers}
        path = re.sub(r"^http://[^/]*", "", self.path)
        reply = proxy.upstream.request(self.command, path, content=body, headers=headers)
        if fault != "lose_reply":
            kind = {"content-type": reply.headers["content-type"]}
            self._reply(reply.status_code, kind, reply.content)

    do_GET = do_POST = do_PUT = _relay

    def _reply(self, status, headers, content):
        self.send_response(status)
        for name, value in (headers | {"content-length": str(len(content))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *args):
        pass


@contextmanager
def faulty_proxy(upstream_url, tls=None):
    """Relays requests, each under the next of `faults`, or else under `standing_fault`.

    A fault is None, "drop", "lose_reply" (after the service got the request), or a reply of the
    proxy's own as (status, headers, content); or a function that picks one from the request's body.
    With `tls`, an SSLContext, it speaks HTTPS. It also serves as a site's HTTP proxy.
    """
    with (
        httpx.Client(base_url=upstream_url, trust_env=False, timeout=30) as upstream,
        ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as proxy,
    ):
        proxy.upstream, proxy.requests, proxy.faults, proxy.standing_fault = upstream, [], [], None
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        if tls:
            proxy.socket = tls.wrap_socket(proxy.socket, server_side=True)
            proxy.url = f"https://localhost:{proxy.server_port}"
        with _serving(proxy):
            yield proxy


@contextmanager
def _serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield
    finally:
        server.shutdown()
        thread.join()


class _SocksHandler(StreamRequestHandler):
    """SOCKS 5 (RFC 1928) with no sign-in, for a host given by name."""

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\5\0")
        self.rfile.read(self.rfile.read(5)[4] + 2)
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        with socket.create_connection(("127.0.0.1", self.server.upstream_port)) as upstream:
            other_end = {self.connection: upstream, upstream: self.connection}
            while ready := select.select(list(other_end), [], [], 30)[0]:
                if not (chunk := ready[0].recv(65536)):
                    return
                other_end[ready[0]].sendall(chunk)


@contextmanager
def socks_proxy(upstream_port):
    """Its address. Whatever host is asked for, it connects to that port of this machine."""
    with ThreadingTCPServer(("127.0.0.1", 0), _SocksHandler) as proxy, _serving(proxy):
        proxy.upstream_port = upstream_port
        yield f"127.0.0.1:{proxy.server_address[1]}"
