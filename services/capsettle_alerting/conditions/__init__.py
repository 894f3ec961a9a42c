"""A module for each alert type: when it fires, and what it says. Pure functions: no database, no clock."""
