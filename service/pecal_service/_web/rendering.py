"""From a template to a reply, and sparing that work while a live page has not changed."""

import base64
import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pecal_service import _display, _queries
from pecal_service._access import Key
from pecal_service._assessment import limit_in_words, point_ranges, tube_quantity
from pecal_service._campaign import UNNAMED_STATION, Campaign, ListQuery
from pecal_service._incidents import IncidentQuery, list_incidents
from pecal_service._roles import Role
from pecal_service._web import text

_VERSION = version("pecal")
STATIC = f"/static/{_VERSION}"

_OPEN_INCIDENTS = IncidentQuery(state="open", limit=99)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(
    text=text,
    numbers=_display,
    point_ranges=point_ranges,
    limit_in_words=limit_in_words,
    tube_quantity=tube_quantity,
    version=_VERSION,
    STATIC=STATIC,
    UNNAMED_STATION=UNNAMED_STATION,
)


def _key(request: Request) -> Key | None:
    return getattr(request.state, "key", None)


def own_address(request: Request) -> str:
    """Path and query as they were sent; `request.url` would decode a `?` or `#` in a serial."""
    path, query = request.scope["raw_path"], request.scope["query_string"]
    return str((path + b"?" + query if query else path).decode("latin-1"))


def page(
    request: Request, template: str, *, status: int = 200, tag: str | None = None, **context: object
) -> Response:
    """A page with a `tag` is live: its script asks again and again whether the tag still holds."""
    key, keys_required = _key(request), getattr(request.state, "keys_required", False)
    html = _templates.get_template(template).render(
        banner=request.app.state.settings.banner,
        key=key,
        keys_required=keys_required,
        may_operate=key.role.covers(Role.OPERATOR) if key else not keys_required,
        open_incidents=getattr(request.state, "open_incidents", None),
        here=own_address(request),
        now=datetime.now(UTC),
        tag=tag,
        **context,
    )
    return HTMLResponse(html, status, _HEADERS | ({"ETag": tag} if tag else {}))


@cache
def _standalone_styles() -> str:
    sheets = (
        Path(__file__).with_name("static") / f"{name}.css" for name in ("charts", "certificate")
    )
    return "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)


def standalone_page(request: Request, template: str, **context: object) -> Response:
    """It holds its styles and runs no script, so that it can be saved and sent as it is."""
    styles = _standalone_styles()
    reply = page(request, template, status=200, tag=None, styles=Markup(styles), **context)
    digest = base64.b64encode(hashlib.sha256(styles.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; frame-ancestors 'none'"
    reply.headers["Content-Security-Policy"] = policy
    return reply


def first_tube(campaign: Campaign, prefix: str | None = None) -> _queries.TubePage:
    """A serial sorts before all others that start with it, so this also finds one tube's row."""
    return _queries.list_tubes(campaign, ListQuery(prefix=prefix, include_set_aside=True, limit=1))


class UnchangedError(Exception):
    """The browser already shows this state."""


def live_tag(request: Request, revision: int | None) -> str:
    """Take it before reading what the page shows, so that no change can fall in between."""
    key = _key(request)
    # Every live page counts the open incidents in its header.
    incidents = list_incidents(request.app.state.campaign.database, _OPEN_INCIDENTS)
    request.state.open_incidents = incidents
    tag = f'W/"{revision}-{key.id if key else 0}-{sum(each.id for each in incidents.items)}"'
    if request.headers.get("if-none-match") == tag:
        raise UnchangedError
    return tag


def campaign_tag(request: Request, campaign: Campaign) -> str:
    return live_tag(request, first_tube(campaign).checkpoint)


def tube_tag(request: Request, campaign: Campaign, serial: str) -> str:
    """Under another spelling than its own, a tube follows every change of the campaign."""
    found = first_tube(campaign, serial)
    own = [row.revision for row in found.items if row.pmt == serial]
    return live_tag(request, own[0] if own else found.checkpoint)
