"""The declared events."""

from datetime import date, datetime

import polars as pl
from sqlalchemy import bindparam, delete, exists, func, select, update
from sqlalchemy.dialects.postgresql import distinct_on

from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.rules.kinds import PAI
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.alert_rules import LONGEST_AT_RISK
from capsettle_alerting.model.episodes import Event
from capsettle_alerting.tables import events

_NOW = bindparam("now", type_=TIMESTAMPTZ)
HAS_IMMINENT_DISPATCH = exists().where(
    events.c.kind != PAI, events.c.start > _NOW, events.c.start <= _NOW + LONGEST_AT_RISK
)

_HAS_IMMINENT_DISPATCH = select(HAS_IMMINENT_DISPATCH)
_DECLARED_COLUMNS = ("event", "kind", "area", "lead_minutes", "registration", "start", "end")
# An event that crosses midnight is in each day's declaration, and the newest is right.
_EVENTS = (
    select(*events.c[_DECLARED_COLUMNS], func.bool_and(events.c.final).over(partition_by=events.c.event))
    .ext(distinct_on(events.c.event))
    .order_by(events.c.event, events.c.revision.desc())
)


def replace_day(tx: Transaction, day: DayDeclared) -> bool:
    """Returns whether any of the day's events is gone, or has another end."""
    deleted = delete(events).where(events.c.day == day.day).returning(events.c.event, events.c.end)
    earlier = {(event, end) for event, end in tx.execute(deleted)}
    rows = day.events.select(*_DECLARED_COLUMNS, day=pl.lit(day.day), revision=day.revision, final=day.final)
    tx.copy(events, rows.unique("event"))
    return not earlier <= set(day.events.select("event", "end").rows())


def load_events(tx: Transaction) -> list[Event]:
    return [Event(*row) for row in tx.execute(_EVENTS)]


def claim_changed(tx: Transaction) -> set[str]:
    """The names of the events that need evaluating. From here on they count as evaluated."""
    claim = update(events).where(events.c.needs_evaluation).values(needs_evaluation=False)
    return set(tx.execute(claim.returning(events.c.event)).scalars())


def load_final_days(tx: Transaction) -> set[date]:
    return set(tx.execute(select(events.c.day).where(events.c.final).distinct()).scalars())


def has_imminent_dispatch(tx: Transaction, now: datetime) -> bool:
    """Whether a dispatch or test starts so soon that some alert rules could have its sites checked."""
    return bool(tx.execute(_HAS_IMMINENT_DISPATCH, now=now).scalar_one())
