"""The tables that every service has in its own schema, and all of the SQL for them."""
