"""A module for each alert type. Its check loads the inputs, evaluates its conditions and updates its alerts.

To add a type:

1. Name it in `AlertType`, in `capsettle.contracts.messages.alerts`.
2. Write `conditions/NAME.py`, a pure function from the inputs to a `Condition` for each subject.
3. Write `checks/NAME.py`, and add its `CHECK` to the list below. `commitment.py` is the shortest example.
4. Have the handler of its input call `enqueue_checks`. If time alone can open it, `is_due` must say when,
   from a field of `store.outstanding.Outstanding`.

`health.py` is not in the list. It polls the services from a task of its own, for `service` and `parked`.
"""

from capsettle_alerting.checks import (
    at_risk,
    commitment,
    data_deadline,
    event,
    shortfall,
    silent_meter,
    stop_loss,
)

# When several are due, they run in this order.
CHECKS = (
    event.CHECK,
    shortfall.CHECK,
    at_risk.CHECK,
    silent_meter.CHECK,
    stop_loss.CHECK,
    commitment.CHECK,
    data_deadline.CHECK,
)
