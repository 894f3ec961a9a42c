"""A module for each alert type. Its check loads the inputs, evaluates its conditions and updates its alerts.

The evaluation itself is pure, in the module of the same name in `conditions/`. CONTRIBUTING.md has the steps
for adding a type.

`health.py` is not in the list. It polls the services from a task of its own, for `service` and `parked`.
"""

from capsettle_alerting.checks import (
    at_risk,
    commitment,
    data_deadline,
    event,
    open_event,
    shortfall,
    silent_meter,
    stop_loss,
)

# When several are due, they run in this order.
CHECKS = (
    event.CHECK,
    open_event.CHECK,
    shortfall.CHECK,
    at_risk.CHECK,
    silent_meter.CHECK,
    stop_loss.CHECK,
    commitment.CHECK,
    data_deadline.CHECK,
)
