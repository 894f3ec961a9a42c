"""Alembic's entry point, for every service. `Database.migrate` supplies the connection."""

from alembic import context

given = context.config.attributes
context.configure(connection=given["connection"], version_table=given["version_table"])
context.run_migrations()
