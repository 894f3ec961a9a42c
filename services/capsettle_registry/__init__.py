"""The registry: the reference data (resources, commitments, registrations, parameters), keys and audit log.

Start at `wiring.py`. The input tables' routes and storage come from the runtime, which generates them from
`capsettle.contracts.tables`. The registry adds `checks.py`, which can refuse a change to them.
"""
