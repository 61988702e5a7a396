"""What the client tells the script."""

from dataclasses import dataclass, field
from typing import Literal

from pecal._models import Flag, InputError, Result

Status = Literal["delivered", "queued", "refused"]


@dataclass(frozen=True)
class Delivery:
    """Where an entry of the spool is now, and why if it is not with the service.

    `warnings` say what the service found amiss in a name, a number or a time.
    """

    status: Status
    problem: str | None
    warnings: tuple[Flag, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Submission(Delivery):
    """A measurement's delivery and its result."""

    id: str
    _result: Result | None = field(repr=False)

    @property
    def local(self) -> bool:
        """Whether `result` was computed on this machine and not by the service."""
        return self.status == "queued" or (self.status == "refused" and self._result is not None)

    @property
    def result(self) -> Result:
        """mu and LED advice. Raises InputError with the reason for an invalid measurement."""
        if self._result is None:
            raise InputError(f"the measurement has no result: {self.problem}")
        return self._result


@dataclass(frozen=True)
class FlushReport:
    """What a flush delivered, what was refused, what is still queued, and why.

    `warnings` are the service's, each with its tube, scan and point, as the log has them.
    """

    delivered: int
    refused: int
    queued: int
    problem: str | None
    warnings: tuple[str, ...] = ()
