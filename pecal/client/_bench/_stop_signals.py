"""By default SIGTERM and SIGHUP end Python without running any clean-up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


@contextmanager
def exit_on_stop_signals() -> Iterator[None]:
    """Turn them into SystemExit for a while, unless the program handles them itself."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, _exit)
                    restore.callback(signal.signal, number, signal.SIG_DFL)
        yield
