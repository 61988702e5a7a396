"""One server to a port, and no worker without its parent."""

import errno
import multiprocessing
import os
import socket
import threading
import time

from pecal_service._errors import SetupError

# The workers of a server that was killed a moment ago give the port up within this time.
_PORT_WAIT_SECONDS = 2


def _try_port(host: str, port: int) -> None:
    """A name may have several addresses, and not all of them need exist on this machine."""
    addresses = socket.getaddrinfo(
        host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
    )
    failures = []
    for family, *_, address in addresses:
        try:
            socket.create_server(address, family=family).close()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise
            failures.append(error)
    if len(failures) == len(addresses):
        raise failures[0]


def require_free_port(host: str, port: int) -> None:
    deadline = time.monotonic() + _PORT_WAIT_SECONDS
    while True:
        try:
            return _try_port(host, port)
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                raise SetupError(f"cannot listen on {host}, port {port}: {error}") from None
            if time.monotonic() > deadline:
                raise SetupError(
                    f"port {port} of {host} is in use, perhaps by another `pecal serve`; "
                    "stop that, or give another --port"
                ) from None
        time.sleep(0.1)


def stop_with_parent() -> None:
    """After a kill -9 of the parent, its workers would otherwise keep the port."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            # At once: a write is stored whole or not at all, and the restart needs the port.
            os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
