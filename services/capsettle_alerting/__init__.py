"""The alerting service: it watches the other services' results, and notifies whoever must act on them.

`handlers` store each message and enqueue a check. `scheduler` runs the check, which loads its inputs from
`store/` and has a pure function in `conditions/` evaluate them. `evaluation.updates` turns those conditions
into changes of alerts, and `delivery/` sends a notice of each change.

Start at `checks/__init__.py`, which lists the alert types.
"""
