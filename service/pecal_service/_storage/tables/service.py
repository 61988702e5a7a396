"""The service's own state: the write counter, keys and sign-ins."""

from sqlalchemy import BigInteger, Column, Index, Table, Text

from pecal_service._storage.tables._columns import UtcTime, id_column, link, metadata, required

# One row. Every writer locks it, and takes its ids and revisions from the counter.
campaign = Table(
    "campaign",
    metadata,
    id_column(),
    required("counter", BigInteger),
    Column("config", Text),
)

api_keys = Table(
    "api_keys",
    metadata,
    id_column(),
    required("name", Text),
    required("role", Text),
    required("secret_hash", Text),
    required("created_at", UtcTime),
    Column("revoked_at", UtcTime),
    Index("api_keys_by_name", "name", unique=True),
    Index("api_keys_by_secret", "secret_hash", unique=True),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    Column("token_hash", Text, primary_key=True),
    link("key_id", "api_keys"),
    required("expires_at", UtcTime),
)
