"""Exit codes, and the one place where errors become them."""

from enum import IntEnum

from pecal import InputError, PecalError, ServiceError


class ExitCode(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_ESTIMATE = 3
    NOT_DELIVERED = 4


def exit_code_of(error: PecalError | OSError) -> ExitCode:
    if isinstance(error, InputError | FileNotFoundError | IsADirectoryError):
        return ExitCode.BAD_INPUT
    return ExitCode.NOT_DELIVERED if isinstance(error, ServiceError) else ExitCode.FAILED
