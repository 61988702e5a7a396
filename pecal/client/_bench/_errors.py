"""Why a closed loop gives up, and how the service hears of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pecal._models import PecalError, VoltageResult, plain
from pecal.client._client import Client
from pecal.client._log import log

_MESSAGE_LENGTH = 2000


class ScanError(PecalError):
    """The scan cannot go on. What was measured before is kept."""


class DeadLedError(ScanError):
    """An LED gives no light that the tube can see. `channel` says which."""

    def __init__(self, message: str, channel: int) -> None:
        super().__init__(message, channel)
        self.channel = channel

    def __str__(self) -> str:
        return str(self.args[0])


class LightLeakError(ScanError):
    """The tube sees light while every LED is off."""


class UnreachableGainError(ScanError):
    """No voltage within the bounds gives the target gain. `result` holds the series."""

    def __init__(self, message: str, result: VoltageResult) -> None:
        super().__init__(message, result)
        self.result = result

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def abort_reported(client: Client, pmt: str, scan: str) -> Iterator[None]:
    """Whatever ends the block early goes to the service, and is raised again."""
    try:
        yield
    except UnreachableGainError:
        raise  # The series is whole, and speaks of the tube and not of the station.
    except BaseException as error:
        try:
            # A script's stand-in for the client needs only `submit` and `submit_dark`.
            if hasattr(client, "submit_abort"):
                client.submit_abort(pmt, scan, **_abort_of(error))
        except Exception:
            log.exception("pecal: the abort could not be recorded")
        raise


def _abort_of(error: BaseException) -> dict[str, Any]:
    name, text = type(error).__name__, plain(str(error)[:_MESSAGE_LENGTH])
    if isinstance(error, DeadLedError):
        return {"cause": "dead_led", "message": text, "channel": error.channel}
    if isinstance(error, LightLeakError):
        return {"cause": "light_leak", "message": text}
    if isinstance(error, KeyboardInterrupt):
        return {"cause": "interrupted", "message": "Stopped at the station with Ctrl-C."}
    if isinstance(error, SystemExit):
        return {"cause": "interrupted", "message": f"The station's script was ended ({text})."}
    return {"cause": "error", "message": text if type(error) is ScanError else f"{name}: {text}"}
