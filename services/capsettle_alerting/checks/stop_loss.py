"""Stop-loss alerts, for the accounts that have changed or whose Delivery Year has ended."""

from capsettle_alerting.conditions.stop_loss import evaluate
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store import stop_losses
from capsettle_alerting.store.outstanding import Outstanding


def _run(context: Context) -> bool:
    accounts = stop_losses.claim_accounts(context.tx, context.now, context.rules.lowest_stop_loss_percent)
    conditions = [evaluate(each, context.rules.of(each.participant), context.now) for each in accounts]
    return update_alerts(context, "stop_loss", conditions)


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.due_stop_losses


CHECK = Check("stop_loss", _run, _is_due)
