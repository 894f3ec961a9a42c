"""What deserves an alert, and what becomes of one. Pure functions: no database and no clock."""
