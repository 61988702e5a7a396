"""Types and columns that several tables share."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
)


class UtcTime(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# SQLite's INTEGER has 64 bits, and only under that name is a primary key the row id.
Id = BigInteger().with_variant(Integer, "sqlite")
# Byte order on both databases, so that a serial prefix is a range of the index.
Serial = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()


def id_column() -> Column[int]:
    return Column("id", Id, primary_key=True, autoincrement=False)


def required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def link(name: str, table: str, *, nullable: bool = False) -> Column[int]:
    return Column(name, Id, ForeignKey(f"{table}.id"), nullable=nullable)


def key_column() -> Column[int]:
    """The key behind a write; null while the service is open."""
    return link("key_id", "api_keys", nullable=True)


def purpose_column() -> Column[str]:
    return Column("purpose", Text, nullable=False, server_default="test")


def condition_columns() -> list[Column[Any]]:
    numbers = ("setting", "photons", "photons_sigma", "zenith_deg", "azimuth_deg", "window_ns")
    return [
        required("taken_at", UtcTime),
        Column("station", Text),
        Column("channel", Integer),
        *(Column(name, Double) for name in (*numbers, "dark_rate_hz", "high_voltage_v")),
        purpose_column(),
    ]
