"""API keys and dashboard sign-ins. Only hashes of their secrets are stored."""

import hashlib
import secrets
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from pecal_service._errors import ConflictError, NotFoundError
from pecal_service._roles import Role
from pecal_service._storage import Database, Prepared
from pecal_service._storage.tables import api_keys, sign_ins

_KEY_PREFIX = "pecal_"
KEY_PATTERN = _KEY_PREFIX + r"[\w-]{43}"
SIGN_IN_LIFETIME = timedelta(days=30)
_SECRET_BYTES = 32


class Key(NamedTuple):
    id: int
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None


_KEYS = select(*(api_keys.c[name] for name in Key._fields))
_LIVE = _KEYS.where(api_keys.c.revoked_at.is_(None))
_BY_SECRET = Prepared(_LIVE.where(api_keys.c.secret_hash == bindparam("hash")))
_BY_SIGN_IN = _LIVE.join(sign_ins).where(
    sign_ins.c.token_hash == bindparam("hash"), sign_ins.c.expires_at > bindparam("now")
)
_ANY_KEY = Prepared(select(api_keys.c.id).limit(1))


def _hash(secret: str) -> str:
    # A secret of 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _key(row: tuple[int, str, str, datetime, datetime | None]) -> Key:
    key_id, name, role, created_at, revoked_at = row
    return Key(key_id, name, Role(role), created_at, revoked_at)


def create_key(database: Database, name: str, role: Role) -> str:
    """Return the secret, which cannot be shown again."""
    secret = _KEY_PREFIX + secrets.token_urlsafe(_SECRET_BYTES)
    with database.write() as transaction:
        if transaction.connection.execute(_KEYS.where(api_keys.c.name == name)).first():
            raise ConflictError(f"a key named {name!r} exists or once did; choose another name")
        transaction.connection.execute(
            insert(api_keys).values(
                id=transaction.next_id(),
                name=name,
                role=role.value,
                secret_hash=_hash(secret),
                created_at=transaction.now,
            )
        )
    return secret


def list_keys(database: Database) -> list[Key]:
    with database.connect() as connection:
        return [_key(tuple(row)) for row in connection.execute(_KEYS.order_by(api_keys.c.id))]


def revoke_key(database: Database, name: str) -> None:
    with database.write() as transaction:
        revoked = transaction.connection.execute(
            update(api_keys)
            .where(api_keys.c.name == name, api_keys.c.revoked_at.is_(None))
            .values(revoked_at=transaction.now)
        )
        if not revoked.rowcount:
            raise NotFoundError("no key in use has that name; see `pecal keys list`")


def any_key_made(database: Database) -> bool:
    with database.connect() as connection:
        return bool(_ANY_KEY.all(connection))


def key_of_secret(database: Database, secret: str) -> Key | None:
    with database.connect() as connection:
        row = _BY_SECRET.first(connection, hash=_hash(secret))
    return _key(tuple(row)) if row else None


def key_of_sign_in(database: Database, token: str) -> Key | None:
    with database.connect() as connection:
        now = datetime.now(UTC)
        row = connection.execute(_BY_SIGN_IN, {"hash": _hash(token), "now": now}).first()
    return _key(tuple(row)) if row else None


def sign_in(database: Database, key: Key) -> str:
    """A token for a browser's cookie, so that the browser never keeps the key itself."""
    token = secrets.token_urlsafe(_SECRET_BYTES)
    with database.write(key.id) as transaction:
        connection, now = transaction.connection, transaction.now
        connection.execute(delete(sign_ins).where(sign_ins.c.expires_at <= now))
        connection.execute(
            insert(sign_ins).values(
                token_hash=_hash(token), key_id=key.id, expires_at=now + SIGN_IN_LIFETIME
            )
        )
    return token


def sign_out(database: Database, token: str) -> None:
    with database.write() as transaction:
        transaction.connection.execute(
            delete(sign_ins).where(sign_ins.c.token_hash == _hash(token))
        )
