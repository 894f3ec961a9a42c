"""Alerts, their history, and the alert rules."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import polars as pl
from pydantic_core import to_json
from sqlalchemy import (
    ColumnElement,
    Integer,
    Select,
    Table,
    bindparam,
    delete,
    func,
    insert,
    literal_column,
    or_,
    select,
    text,
)

from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType, State
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.store.tables import revisions
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.alert_rules import INSTALLATION, AlertRuleSet
from capsettle_alerting.tables import alert_rules, alerts, history

ALERTS = pl.Schema(
    {
        **dict.fromkeys(
            ("id", "type", "participant", "subject", "state", "severity", "message"), pl.String()
        ),
        "paged": pl.Boolean(),
        **dict.fromkeys(("opened_at", "acknowledged_at", "resolved_at"), INSTANT),
        **dict.fromkeys(("acknowledged_by", "amendment", "revised_message"), pl.String()),
    }
)
HISTORY = pl.Schema(
    {
        "time": INSTANT,
        **dict.fromkeys(("type", "participant", "state", "message", "severity", "alert"), pl.String()),
        "paged": pl.Boolean(),
        "author": pl.String(),
    }
)

# The key of the installation's alert rules. A primary key cannot be null, and no participant's name is empty.
_INSTALLATION_KEY = ""

# Not a parameter, so that a prepared statement can use the index of unresolved alerts.
IS_UNRESOLVED = alerts.c.state != literal_column("'resolved'")

_IS_NOT_WITHDRAWN = alerts.c.amendment.is_distinct_from("withdrawn")

_ALL_ALERTS = select(alerts).order_by(alerts.c.subject, alerts.c.opened_at)
_UNRESOLVED = _ALL_ALERTS.where(alerts.c.type == bindparam("type"), IS_UNRESOLVED)
_RESOLVED = _ALL_ALERTS.where(~IS_UNRESOLVED, _IS_NOT_WITHDRAWN)
_RESOLVED_IN_RANGE = _RESOLVED.where(
    alerts.c.type == bindparam("type"),
    alerts.c.subject >= bindparam("first"),
    alerts.c.subject < bindparam("end"),
)
_ALERT_COLUMNS = ", ".join(alerts.c.keys())
_SAVE_ALERTS = text(f"""
    INSERT INTO alerts ({_ALERT_COLUMNS})
    SELECT {_ALERT_COLUMNS} FROM json_populate_recordset(CAST(NULL AS alerts), CAST(:rows AS json))
    ON CONFLICT (id) DO UPDATE SET {", ".join(f"{each.name} = excluded.{each.name}" for each in alerts.c)}
""")
_HISTORY_COLUMNS = ", ".join(history.c.keys())
_INSERT_HISTORY = text(f"""
    INSERT INTO history ({_HISTORY_COLUMNS})
    SELECT {_HISTORY_COLUMNS} FROM json_populate_recordset(CAST(NULL AS history), CAST(:rows AS json))
""")
_NEXT_REVISIONS = (
    select(revisions.next_value().label("revision"))
    .select_from(func.generate_series(1, bindparam("count", type_=Integer)))
    .order_by("revision")
)
_RULES = select(alert_rules.c.participant, alert_rules.c.overrides)


class AlertFilter(NamedTuple):
    """Which alerts a listing has. `None` does not restrict it."""

    viewer: str | None  # the participant whose key is asking
    participant: str | None
    type: AlertType | None


def load_unresolved(tx: Transaction, type_: AlertType) -> list[Alert]:
    return _lock_and_load(tx, _UNRESOLVED, type=type_)


def load_due_to_escalate(tx: Transaction, now: datetime) -> list[Alert]:
    return _lock_and_load(tx, _ALL_ALERTS.where(alerts.c.escalates_at <= now))


def load_alert(tx: Transaction, id_: str) -> Alert | None:
    found = _lock_and_load(tx, _ALL_ALERTS.where(alerts.c.id == id_))
    return found[0] if found else None


def _lock_and_load(tx: Transaction, query: "Select[*tuple[Any, ...]]", **parameters: Any) -> list[Alert]:
    """Alerts change only under this lock, so what is loaded stays true until the transaction ends."""
    tx.lock("alerts")
    return [Alert(**row) for row in tx.execute(query, **parameters).mappings()]


def load_alerted_subjects(
    tx: Transaction, type_: AlertType, subjects: Collection[str]
) -> set[tuple[str | None, str]]:
    """Each `(participant, subject)` among these subjects with such an alert that was not withdrawn."""
    query = select(alerts.c.participant, alerts.c.subject).where(_IS_NOT_WITHDRAWN)
    rows = tx.execute(query.where(alerts.c.type == type_, is_any(alerts.c.subject, subjects)))
    return {(participant, subject) for participant, subject in rows}


def load_resolved(tx: Transaction, types: Collection[AlertType]) -> list[Alert]:
    """Without those that are withdrawn."""
    return _lock_and_load(tx, _RESOLVED.where(is_any(alerts.c.type, types)))


def load_resolved_between(tx: Transaction, type_: AlertType, first: str, end: str) -> list[Alert]:
    """Those whose subject is in `[first, end)` and that are not withdrawn, earliest first."""
    return _lock_and_load(tx, _RESOLVED_IN_RANGE, type=type_, first=first, end=end)


def load_event_alerts(tx: Transaction, participants: Collection[str]) -> list[Alert]:
    """These participants' and the installation's, in any state."""
    is_wanted = or_(alerts.c.participant.is_(None), is_any(alerts.c.participant, participants))
    return _lock_and_load(tx, _ALL_ALERTS.where(alerts.c.type == "event", is_wanted))


def save_alerts(tx: Transaction, changed: Collection[Alert]) -> None:
    tx.execute(_SAVE_ALERTS, rows=to_json(list(changed)).decode())


def next_revisions(tx: Transaction, count: int) -> Sequence[int]:
    """Like `Transaction.revision`, but many in one round trip, in rising order."""
    return tx.execute(_NEXT_REVISIONS, count=count).scalars().all()


def insert_history(tx: Transaction, changes: Sequence[tuple[AlertChanged, bool]]) -> None:
    """Each change comes with whether it paged anyone."""
    rows = [
        {
            **message.alert.model_dump(include={"type", "participant", "severity", "message"}),
            "revision": message.revision,
            "time": message.time,
            "alert": message.alert.id,
            "state": message.change,
            "paged": paged,
            "author": message.alert.acknowledged_by if message.change == "acknowledged" else None,
        }
        for message, paged in changes
    ]
    tx.execute(_INSERT_HISTORY, rows=to_json(rows).decode())


def list_alerts(tx: Transaction, wanted: AlertFilter, states: Collection[State]) -> pl.DataFrame:
    """`ALERTS`: the unresolved first, with the most severe on top, and then the newest."""
    query = (
        select(*(alerts.c[name] for name in ALERTS))
        .where(*_matching(alerts, wanted), is_any(alerts.c.state, states))
        .order_by(
            alerts.c.resolved_at.desc().nulls_first(),
            alerts.c.severity != "critical",
            alerts.c.severity != "warning",
            alerts.c.opened_at.desc(),
            alerts.c.id,
        )
    )
    return tx.frame(query, ALERTS)


def list_history(
    tx: Transaction, wanted: AlertFilter, alert_id: str | None, start: datetime, end: datetime
) -> pl.DataFrame:
    """`HISTORY` in `[start, end)`, oldest first."""
    query = select(*(history.c[name] for name in HISTORY)).where(
        *_matching(history, wanted), history.c.time >= start, history.c.time < end
    )
    if alert_id is not None:
        query = query.where(history.c.alert == alert_id)
    return tx.frame(query.order_by(history.c.revision), HISTORY)


def _matching(table: Table, wanted: AlertFilter) -> list[ColumnElement[bool]]:
    criteria = [
        table.c.participant == name for name in (wanted.viewer, wanted.participant) if name is not None
    ]
    if not criteria:
        # Whoever sees everyone's alerts sees an event once, not once for each participant that it reaches.
        criteria.append(or_(table.c.type != "event", table.c.participant.is_(None)))
    if wanted.type is not None:
        criteria.append(table.c.type == wanted.type)
    return criteria


def load_rules(tx: Transaction) -> AlertRuleSet:
    return AlertRuleSet(
        {
            INSTALLATION if key == _INSTALLATION_KEY else key: overrides
            for key, overrides in tx.execute(_RULES)
        }
    )


def save_rules(tx: Transaction, participant: str | None, overrides: dict[str, Any]) -> None:
    """Replace all of a participant's own alert rules, or the installation's."""
    key = _INSTALLATION_KEY if participant is INSTALLATION else participant
    tx.lock("rules")
    tx.execute(delete(alert_rules).where(alert_rules.c.participant == key))
    if overrides:
        tx.execute(insert(alert_rules).values(participant=key, overrides=overrides))
