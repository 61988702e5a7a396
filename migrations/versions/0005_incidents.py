"""Incidents and their alerts. No result or verdict changes."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "incidents",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "subject")),
        *(sa.Column(name, sa.Text()) for name in ("station", "pmt", "scan")),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("opened_at", _TIME, nullable=False),
        sa.Column("closed_at", _TIME),
        sa.Column("closed_revision", sa.BigInteger()),
        sa.Column("closing_note", sa.Text()),
    )
    op.create_index("incidents_by_subject", "incidents", ["kind", "subject", "closed_revision"])
    op.create_index("incidents_by_closing", "incidents", ["closed_revision", "id"])
    op.create_index("incidents_by_pmt", "incidents", ["pmt", "id"])
    op.create_index("incidents_by_station", "incidents", ["station", "id"])
    op.create_table(
        "alert_receivers",
        sa.Column("fingerprint", sa.Text(), primary_key=True),
        sa.Column("config_file", sa.Text()),
        sa.Column("since_revision", sa.BigInteger(), nullable=False),
        sa.Column("told_revision", sa.BigInteger(), nullable=False),
        sa.Column("due_at", _TIME, nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
    )
