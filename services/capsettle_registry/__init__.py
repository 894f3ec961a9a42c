"""Resources, commitments, registrations and parameters; participants, keys and the audit log."""
