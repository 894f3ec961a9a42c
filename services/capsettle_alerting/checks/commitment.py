"""Commitment alerts, from the shortages that billing charges for."""

from capsettle.contracts.messages.results import ShortagesCharged
from capsettle.rules.calendar import eastern_day
from capsettle.runtime.store import snapshots
from capsettle_alerting.conditions.commitment import Shortage, evaluate
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store.outstanding import Outstanding


def _run(context: Context) -> bool:
    conditions = [
        evaluate(Shortage(**row), eastern_day(context.now))
        for year in snapshots.between(context.tx, ShortagesCharged)
        for row in year.shortages.to_dicts()
    ]
    cured = "The commitment is no longer short from that day."
    return update_alerts(context, "commitment", conditions, otherwise=cured)


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.shortages


CHECK = Check("commitment", _run, _is_due)
