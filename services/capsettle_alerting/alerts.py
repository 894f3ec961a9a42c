"""The alerts on record. A change, its history, its message and its deliveries commit together."""

import json
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pydantic_core import to_json

from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.decisions import lifecycle
from capsettle_alerting.decisions.lifecycle import Condition, Step
from capsettle_alerting.decisions.rules import RuleBook
from capsettle_alerting.delivery import queue

_SAVE = f"""
    INSERT INTO alerts SELECT * FROM json_populate_recordset(CAST(NULL AS alerts), CAST(:rows AS json))
    ON CONFLICT (id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in Alert.model_fields)}
"""
_REMEMBER = (
    "INSERT INTO history SELECT * FROM json_populate_recordset(CAST(NULL AS history), CAST(:rows AS json))"
)


def rule_book(tx: Transaction) -> RuleBook:
    return RuleBook({row.participant: row.given for row in tx.execute("SELECT * FROM rules")})


def save_rules(tx: Transaction, participant: str, given: dict[str, Any]) -> None:
    tx.execute("DELETE FROM rules WHERE participant = :name", name=participant)
    if given:
        sql = "INSERT INTO rules VALUES (:name, CAST(:given AS json))"
        tx.execute(sql, name=participant, given=json.dumps(given))


def where(tx: Transaction, condition: str, **parameters: Any) -> list[Alert]:
    """Takes the lock under which alerts change, so what is read stays true until the transaction ends."""
    tx.lock("alerts")
    found = tx.execute(f"SELECT * FROM alerts WHERE {condition} ORDER BY subject, opened_at", **parameters)
    return [Alert(**row) for row in found.mappings()]


def unresolved(tx: Transaction, type_: AlertType) -> list[Alert]:
    return where(tx, "type = :type AND state <> 'resolved'", type=type_)


def reconcile(
    tx: Transaction,
    type_: AlertType,
    conditions: Sequence[Condition],
    book: RuleBook,
    now: datetime,
    *,
    otherwise: str | None = None,
) -> bool:
    """Bring one type's alerts in line with its conditions, and say whether any changed state.

    With `otherwise`, an alert that no condition speaks of is resolved in those words.
    """
    current = {(alert.participant, alert.subject): alert for alert in unresolved(tx, type_)}
    sql = "SELECT participant, subject FROM alerts WHERE type = :type AND subject = ANY(:subjects)"
    passed = [condition.subject for condition in conditions if condition.status == "passed"]
    recorded = set(map(tuple, tx.execute(sql, type=type_, subjects=passed))) if passed else set()
    steps: list[Step] = []
    for condition in conditions:
        key, rules = (condition.participant, condition.subject), book.of(condition.participant)
        if alert := current.pop(key, None):
            steps += lifecycle.advanced(alert, condition, rules, now)
        elif condition.status == "holds" or key not in recorded:
            steps += lifecycle.opened(secrets.token_hex(6), type_, condition, rules, now)
    if otherwise:
        steps += [lifecycle.resolved(alert, otherwise, now) for alert in current.values()]
    record(tx, steps, now)
    return any(step.change for step in steps)


def record(tx: Transaction, steps: Sequence[Step], now: datetime) -> None:
    if not steps:
        return
    tx.execute(_SAVE, rows=to_json(list({step.alert.id: step.alert for step in steps}.values())).decode())
    changes = [(alert, change, pages) for alert, change, pages in steps if change]
    if not changes:
        return
    sql = "SELECT nextval('revisions') FROM generate_series(1, :count) ORDER BY 1"
    history, to_page = [], []
    for (alert, change, pages), revision in zip(
        changes, tx.execute(sql, count=len(changes)).scalars(), strict=True
    ):
        message = AlertChanged(revision=revision, time=now, change=change, alert=alert)
        tx.publish(message)
        if pages:
            to_page.append(message)
        row = alert.model_dump(include={"type", "participant", "severity", "message"})
        row |= {"revision": revision, "time": now, "alert": alert.id, "state": change, "paged": pages}
        history.append(row | {"author": alert.acknowledged_by if change == "acknowledged" else None})
    tx.execute(_REMEMBER, rows=to_json(history).decode())
    queue.add(tx, to_page)
