"""Readers of PJM's postings, prices, events and registrations."""
