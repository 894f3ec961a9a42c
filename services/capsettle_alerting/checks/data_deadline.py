"""Data-deadline alerts, from metering's count of the data that each participant owes."""

from capsettle.contracts.messages.metering import CoverageChanged
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.runtime.store import snapshots
from capsettle_alerting.conditions.data_deadline import OwedData, evaluate
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store import alerts, events
from capsettle_alerting.store.outstanding import Outstanding

_OLDEST_OWED = 80 * DAY  # a month, and the 45 days after it


def _run(context: Context) -> bool:
    tx, now = context.tx, context.now
    alerted_days = [alert.subject for alert in alerts.load_unresolved(tx, "data_deadline")]
    first_day = min([str(eastern_day(now) - _OLDEST_OWED), *alerted_days])
    final_days = events.load_final_days(tx)
    owed = [
        OwedData(coverage.day, coverage.deadline, name, meters, hours)
        for coverage in snapshots.between(tx, CoverageChanged, first_day)
        for name, meters, hours in coverage.owed.select("participant", "meters", "hours").iter_rows()
        if meters
    ]
    conditions = [
        evaluate(each, context.rules.of(each.participant), now, final=each.day in final_days) for each in owed
    ]
    return update_alerts(
        context, "data_deadline", conditions, otherwise="No more data is awaited for that day."
    )


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.old_provisional_days or "data_deadline" in outstanding.unresolved_types


CHECK = Check("data_deadline", _run, _is_due)
