"""The service's errors. The HTTP layer gives each its status."""

from pecal import PecalError


class NotFoundError(PecalError):
    """No such tube, scan, point, measurement or key."""


class ConflictError(PecalError):
    """The request contradicts what is stored."""


class UnavailableError(PecalError):
    """The database cannot be used just now; the same request may succeed later."""


class SetupError(PecalError):
    """The database or the options do not allow a start."""
