"""Deliveries, a lab's own figures and voltage series. No result or verdict changes."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass
