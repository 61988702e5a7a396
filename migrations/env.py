"""Alembic's entry. pecal runs it on start, inside a transaction that holds the migration lock."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
