"""What the client tells the person at the bench."""

import logging

from pecal._models import plain

log = logging.getLogger("pecal.client")


def warn(message: str) -> None:
    log.warning("pecal: %s", plain(message))


def report_refusal(reason: str) -> None:
    warn(f"an entry was refused and is kept (`pecal flush --list` shows it): {reason}")
