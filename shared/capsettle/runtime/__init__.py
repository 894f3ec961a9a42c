"""What every service needs, written once: bus, outbox, database, settings, HTTP."""
