"""The emergency service: from PJM's actions and dispatches to declared intervals."""
