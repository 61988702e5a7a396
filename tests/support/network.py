"""Loopback stand-ins for what lies between a station and its service."""

import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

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
        reply = proxy.upstream.request(self.command, self.path, content=body, headers=headers)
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
def faulty_proxy(upstream_url):
    """Relays requests, each under the next of `faults`, or else under `standing_fault`.

    A fault is None, "drop", "lose_reply" (after the service got the request), or a reply of the
    proxy's own as (status, headers, content); or a function that picks one from the request's body.
    """
    with (
        httpx.Client(base_url=upstream_url, trust_env=False, timeout=30) as upstream,
        ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as proxy,
    ):
        proxy.upstream, proxy.requests, proxy.faults, proxy.standing_fault = upstream, [], [], None
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        thread = threading.Thread(target=proxy.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            thread.join()
