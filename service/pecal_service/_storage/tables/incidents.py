"""Incidents, and how far each receiver of alerts has been told of them."""

from sqlalchemy import BigInteger, Column, Index, Integer, Table, Text

from pecal_service._storage.tables._columns import UtcTime, id_column, metadata, required

incidents = Table(
    "incidents",
    metadata,
    id_column(),
    required("kind", Text),
    # What it is about. A kind has one open incident at most for each subject.
    required("subject", Text),
    Column("station", Text),
    Column("pmt", Text),
    Column("scan", Text),
    required("message", Text),
    required("opened_at", UtcTime),
    Column("closed_at", UtcTime),
    # From the counter that gives `id`, so that openings and closings have one order.
    Column("closed_revision", BigInteger),
    Column("closing_note", Text),
    Index("incidents_by_subject", "kind", "subject", "closed_revision"),
    Index("incidents_by_closing", "closed_revision", "id"),
    Index("incidents_by_pmt", "pmt", "id"),
    Index("incidents_by_station", "station", "id"),
)

alert_receivers = Table(
    "alert_receivers",
    metadata,
    # A hash of the address, which may hold a password.
    Column("fingerprint", Text, primary_key=True),
    # Where the address stands, for a start without --config.
    Column("config_file", Text),
    # It is not told of incidents that had closed by this revision.
    required("since_revision", BigInteger),
    required("told_revision", BigInteger),
    # No worker sends before this: another is sending, or the receiver was down.
    required("due_at", UtcTime),
    required("failures", Integer),
)
