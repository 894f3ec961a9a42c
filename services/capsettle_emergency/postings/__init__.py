"""Following PJM's Emergency Procedures feed. It is off until `CAPSETTLE_POSTINGS_URL` is set."""
