"""What the checks still have to look at. It is one query, since it runs whenever the clock moves."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import bindparam, exists, func, select

from capsettle.contracts.messages.alerts import AlertType
from capsettle.contracts.messages.results import ShortagesCharged
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.store.tables import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.alert_rules import REMIND_OF_OPEN_EVENT
from capsettle_alerting.store.alerts import IS_UNRESOLVED
from capsettle_alerting.store.events import HAS_IMMINENT_DISPATCH
from capsettle_alerting.store.readings import HAS_UNMERGED
from capsettle_alerting.store.stop_losses import IS_DUE
from capsettle_alerting.tables import alerts, events, gaps, new_results, standings

# A data deadline is at least 45 days after its day, and a warning comes at most 30 days before the deadline.
_EARLIEST_DEADLINE_WARNING = timedelta(days=14)


@dataclass(frozen=True)
class Outstanding:
    unresolved_types: Collection[AlertType]
    escalations: bool  # an alert has gone unacknowledged for too long
    changed_events: bool
    long_open_events: bool
    imminent_dispatch: bool
    old_provisional_days: bool  # old enough that a data deadline may be near
    new_results: bool  # for an interval that has begun
    changed_standings: bool
    changed_gaps: bool
    due_stop_losses: bool
    shortages: bool  # billing has published some year's commitment shortages
    unmerged_readings: bool


_NOW = bindparam("now", type_=TIMESTAMPTZ)
_QUERIES = {
    "unresolved_types": func.array(select(alerts.c.type).where(IS_UNRESOLVED).distinct().scalar_subquery()),
    "escalations": exists().where(alerts.c.escalates_at <= _NOW),
    "changed_events": exists().where(events.c.needs_evaluation),
    "long_open_events": exists().where(events.c.end.is_(None), events.c.start <= _NOW - REMIND_OF_OPEN_EVENT),
    "imminent_dispatch": HAS_IMMINENT_DISPATCH,
    "old_provisional_days": exists().where(
        ~events.c.final, events.c.start < _NOW - _EARLIEST_DEADLINE_WARNING
    ),
    "new_results": exists().where(new_results.c.start < _NOW),
    "changed_standings": exists().where(standings.c.needs_evaluation),
    "changed_gaps": exists().where(gaps.c.needs_evaluation),
    "due_stop_losses": exists().where(IS_DUE),
    "shortages": exists().where(snapshots.c.type == ShortagesCharged.type_name()),
    "unmerged_readings": HAS_UNMERGED,
}
_OUTSTANDING = select(*(query.label(name) for name, query in _QUERIES.items()))


def load_outstanding(tx: Transaction, now: datetime) -> Outstanding:
    return Outstanding(**tx.execute(_OUTSTANDING, now=now).mappings().one())
