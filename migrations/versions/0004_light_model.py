"""The model of the stations' light. No result or verdict changes."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass
