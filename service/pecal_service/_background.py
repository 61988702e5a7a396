"""Work that a server repeats beside its requests."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pecal_service._errors import UnavailableError

_STOP_SECONDS = 3

_log = logging.getLogger("pecal")


@contextmanager
def repeating(
    name: str,
    work: Callable[[threading.Event], None],
    pause_seconds: float,
    wake: threading.Event | None = None,
) -> Iterator[None]:
    """Calls `work(stop)` in a thread again and again, for as long as the context lasts.

    Setting `wake` cuts the pause short. The work must keep its state in the database.
    """
    stop, woken = threading.Event(), wake or threading.Event()

    def repeat() -> None:
        while not stop.is_set():
            woken.clear()
            try:
                work(stop)
            except UnavailableError:
                # Requests report an outage, and the work is still there after it.
                pass
            except Exception:
                _log.exception("%s failed", name)
            if not stop.is_set():
                woken.wait(pause_seconds)

    thread = threading.Thread(target=repeat, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        woken.set()
        thread.join(_STOP_SECONDS)
