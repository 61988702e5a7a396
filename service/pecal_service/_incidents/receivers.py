"""Sending one alert: to a webhook, or through Apprise to mail or chat."""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import httpx

from pecal._models import plain
from pecal.client._internal import http_client
from pecal_service._config import Alerts
from pecal_service._errors import SetupError
from pecal_service._incidents.listing import Incident

TIMEOUT_SECONDS = 10
# These answers are about the alert itself, so it must not block the ones behind it for ever.
_REFUSALS = {400, 409, 413, 422}
# What chats take for a mention or a link. A space of no width after it leaves plain text.
_MARKUP = re.compile(r"[@<!\]]")


class Alert(Incident):
    event: Literal["opened", "closed"]


class NotDeliveredError(Exception):
    def __init__(self, cause: str, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused


class Receiver(NamedTuple):
    # Its place in the configuration. Logs give this, since the address may hold a password.
    name: str
    fingerprint: str
    send: Callable[[Alert], None]


def _post(url: str, alert: Alert) -> None:
    headers = {"Content-Type": "application/json", "Idempotency-Key": f"{alert.id}-{alert.event}"}
    try:
        with (
            http_client(url, None, TIMEOUT_SECONDS) as http,
            http.stream("POST", url, content=alert.model_dump_json(), headers=headers) as reply,
        ):
            status = reply.status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise NotDeliveredError(str(error) or type(error).__name__) from None
    if not reply.is_success:
        raise NotDeliveredError(f"it answered {status}", refused=status in _REFUSALS)


def _title_and_body(alert: Alert) -> tuple[str, str]:
    trouble = alert.kind.replace("_", " ").replace(" led", " LED")
    title = f"pecal: {'closed: ' * (alert.event == 'closed')}{trouble}"
    facts = {"Station": alert.station, "Tube": alert.pmt, "Scan": alert.scan}
    facts["Opened"] = f"{alert.opened_at:%Y-%m-%d %H:%M} UTC"
    if alert.closed_at:
        facts["Closed"] = f"{alert.closed_at:%Y-%m-%d %H:%M} UTC. {alert.closing_note or ''}"
    lines = [alert.message, "", *(f"{name}: {fact}" for name, fact in facts.items() if fact)]
    title += f" at {alert.station}" if alert.station else ""
    return plain(title), "\n".join(plain(line).strip() for line in lines)


def _notify(service: Any, is_mail: bool, alert: Alert) -> None:
    title, body = (
        text if is_mail else _MARKUP.sub("\\g<0>\u200b", text) for text in _title_and_body(alert)
    )
    level = "failure" if alert.event == "opened" else "success"
    if not service.notify(body, title, level, body_format="text"):
        raise NotDeliveredError("Apprise could not deliver it")


def _apprise_sender(name: str, url: str) -> Callable[[Alert], None]:
    try:
        import apprise
    except ImportError:
        raise SetupError(
            "alerts.apprise needs the extra `alerts`: in pecal's folder, pip install '.[alerts]'"
        ) from None
    # Its warnings may quote the address.
    logging.getLogger("apprise").disabled = True
    service, is_mail = apprise.Apprise(), url.startswith("mailto")
    if is_mail and "format=" not in url:
        url += f"{'&' if '?' in url else '?'}format=text"  # not every Apprise's default
    if not service.add(url):
        raise SetupError(
            f"{name} is no URL that Apprise knows, such as mailtos://... or slack://..."
        )
    return partial(_notify, service, is_mail)


def receivers_of(alerts: Alerts) -> list[Receiver]:
    """Raises SetupError for one that can never be reached."""
    found = {}
    for key, urls in (("webhook", alerts.webhook), ("apprise", alerts.apprise)):
        for at, url in enumerate(urls):
            name = f"alerts.{key}[{at}]"
            send = partial(_post, url) if key == "webhook" else _apprise_sender(name, url)
            found[url] = Receiver(name, hashlib.sha256(url.encode()).hexdigest(), send)
    return list(found.values())
