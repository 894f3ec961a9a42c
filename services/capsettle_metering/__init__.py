"""The metering service: the record of readings, prices and operations.

Start at `wiring`. A reading comes in through `routes` or `intake_topics`, `ingest` gives it a version and has
`store` insert it, and `forwarding` publishes it to assessment if an event needs it. `baselines` estimates
comparison loads from the stored history, and `coverage` finds the meter data that is still owed.
"""
