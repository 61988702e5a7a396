"""The library's errors."""


class PecalError(Exception):
    """Base of every error that pecal raises on purpose."""


class InputError(PecalError, ValueError):
    """The input cannot be used. The message names the field and the cause."""


class FileFormatError(InputError):
    """A file is unsupported, ambiguous or damaged. The message names the way out."""


class ServiceError(PecalError):
    """The service could not be reached, or it refused a request."""
