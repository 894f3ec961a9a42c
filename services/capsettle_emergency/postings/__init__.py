"""Following PJM's Emergency Procedures feed. It is off until `CAPSETTLE_POSTINGS_URL` is set.

`polling` fetches the feed, `feed` parses it, and `ingest` turns what is new in it into actions.
"""
