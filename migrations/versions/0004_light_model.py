"""Recorded changes of LEDs, and the work that waits for the background. No result changes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "led_changes",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("channel", sa.Integer()),
        sa.Column("at", _TIME, nullable=False),
        sa.Column("note", sa.Text()),
        sa.Column("received_at", _TIME, nullable=False),
        sa.Column("key_id", _ID, sa.ForeignKey("api_keys.id")),
        sa.Column("withdrawn_at", _TIME),
    )
    op.create_table(
        "light_jobs",
        sa.Column("scan_id", _ID, sa.ForeignKey("scans.id"), primary_key=True, autoincrement=False),
        sa.Column("calibrates", sa.Boolean(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
    )
    op.create_index("light_jobs_by_urgency", "light_jobs", ["calibrates", "scan_id"])
    op.add_column("stations", sa.Column("review_from", sa.Integer()))
