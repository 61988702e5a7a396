"""The server's log: each line carries its request's id, and none a secret."""

import logging
import os
import re
import time
from contextvars import ContextVar

from pecal_service._access import KEY_PATTERN
from pecal_service._storage import URL

request_id: ContextVar[str] = ContextVar("request_id", default="-")


class LogFormatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def __init__(self, database: URL) -> None:
        super().__init__(
            "%(asctime)s %(levelname)s [%(request_id)s] %(message)s", "%Y-%m-%dT%H:%M:%SZ"
        )
        passwords = (database.password, database.query.get("password"), os.getenv("PGPASSWORD"))
        secrets = [re.escape(str(password)) for password in passwords if password]
        self._secret = re.compile("|".join([KEY_PATTERN, *secrets]))

    def format(self, record: logging.LogRecord) -> str:
        record.request_id = request_id.get()
        return self._secret.sub("***", super().format(record))


def set_up_logging(database: URL) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LogFormatter(database))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("pecal").setLevel(logging.INFO)


def log_unexpected() -> str:
    """Logs the exception in hand, and returns what the caller is told."""
    logging.getLogger("pecal").exception("unexpected error")
    return f"An unexpected error; the server's log has it under request {request_id.get()}."
