"""Billing's HTTP routes, with a module for each subject."""
