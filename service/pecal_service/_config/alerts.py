"""The section `[alerts]`."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from pecal._models import InputModel


def _http_url(url: str) -> str:
    """No message repeats it, since it may hold a token."""
    try:
        parts = urlsplit(url.strip())
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if not is_url or not url.strip().isprintable():
        raise ValueError("must be an http:// or https:// URL")
    return url.strip()


_OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)


class Alerts(InputModel):
    """Who is told when an incident opens and when it closes."""

    webhook: Annotated[list[Annotated[str, AfterValidator(_http_url)]], _OneOrMore] = Field(
        default_factory=list,
        repr=False,
        description="A URL, or a list of them, to which each incident is POSTed as JSON.",
    )
    apprise: Annotated[list[str], _OneOrMore] = Field(
        default_factory=list,
        repr=False,
        description="An Apprise URL for mail or chat, or a list of them. Needs `pecal[alerts]`.",
    )
