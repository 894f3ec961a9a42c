"""The emergency service: from PJM's actions and dispatches to declared intervals.

Start at `wiring`. Actions and dispatches are submitted through the API, or come from PJM's feed through
`postings`. After each change, and at each new interval, `declarations` publishes the event days that differ.
"""
