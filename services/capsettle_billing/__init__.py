"""The billing service: it turns assessed MW into charges and credits, keeps the ledger, and issues bills.

Start at `wiring.py`. `handlers.py` stores each message and enqueues work (`queues.py`) for one of two
calculations: `pricing.py`, with `stop_loss.py`, for intervals, and `capacity.py` for the daily charges. Both
post to `ledger.py`, and `bills.py` makes bills from its totals. The tariff itself is in `capsettle.rules`.
"""
