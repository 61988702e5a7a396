"""Who may do what."""

import ipaddress
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from pecal_service import _access
from pecal_service._access import Key
from pecal_service._roles import Role
from pecal_service._settings import Settings
from pecal_service._storage import Database

SIGN_IN_COOKIE = "pecal_sign_in"
_SAFE_METHODS = ("GET", "HEAD")
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_MAKE_A_KEY = "make one with `pecal keys create NAME --role operator`"


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _host_name(request: Request) -> str | None:
    try:
        return urlsplit(f"//{request.headers.get('host', '')}").hostname
    except ValueError:
        return None


def require_same_origin(request: Request) -> None:
    """Browsers name the page behind a write. Scripts name none, and pass."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site == "same-origin":
        return
    own = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if site in ("cross-site", "same-site") or not own:
        raise HTTPException(403, "Origin: another site's page can write only with an API key")


def _require_local(request: Request) -> None:
    """A foreign name that resolves to loopback, or a proxy, would open the service to all."""
    if not is_loopback(_host_name(request)) or any(h in request.headers for h in _PROXY_HEADERS):
        raise HTTPException(
            403, f"Host: with no API key, only localhost is served, and no proxy; {_MAKE_A_KEY}"
        )


def _unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, f"Authorization: {detail}", {"WWW-Authenticate": "Bearer"})


class Gate:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._keys_required = settings.require_keys

    def keys_required(self) -> bool:
        """Asked anew until it is so, since a key may be made while the server runs."""
        self._keys_required = self._keys_required or _access.any_key_made(self._database)
        return self._keys_required

    def admit(self, request: Request, needed: Role) -> Key | None:
        """The caller's key, or None where none is needed. Raises if the caller may not."""
        if not self.keys_required():
            if not self._settings.allow_open:
                _require_local(request)
            if request.method not in _SAFE_METHODS:
                require_same_origin(request)
            return None
        key = self._presented_key(request)
        if key is None:
            if needed is Role.READER and self._settings.anonymous_read:
                return None
            raise _unauthorised(f"send `Bearer KEY`; if you have no key, {_MAKE_A_KEY}")
        if not key.role.covers(needed):
            raise HTTPException(
                403, f"Authorization: this needs the role {needed}, but the key has {key.role}"
            )
        return key

    def _presented_key(self, request: Request) -> Key | None:
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            key = _access.key_of_secret(self._database, secret.strip())
            if key is None:
                raise _unauthorised("the key is unknown or revoked")
            return key
        token = request.cookies.get(SIGN_IN_COOKIE)
        if token is None:
            return None
        if request.method not in _SAFE_METHODS:
            require_same_origin(request)
        return _access.key_of_sign_in(self._database, token)
