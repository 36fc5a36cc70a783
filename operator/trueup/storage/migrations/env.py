"""Alembic's entry point. `trueup.storage.database` supplies the connection."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="trueup_version")
with context.begin_transaction():
    context.run_migrations()
