"""Alerts and their history."""

from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.alerts import Alert, AlertType
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep, Writer
from capsettle.runtime.http.listing import Listing, Page, Span
from capsettle.runtime.transaction import Transaction
from capsettle_alerting import alerts
from capsettle_alerting.decisions import lifecycle

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"])

_ALERTS = pl.Schema(
    {
        **dict.fromkeys(
            ("id", "type", "participant", "subject", "state", "severity", "message"), pl.String()
        ),
        "paged": pl.Boolean(),
        **dict.fromkeys(("opened_at", "acknowledged_at", "resolved_at"), INSTANT),
        "acknowledged_by": pl.String(),
    }
)
_HISTORY = pl.Schema(
    {
        "time": INSTANT,
        **dict.fromkeys(("type", "participant", "state", "message", "severity", "alert"), pl.String()),
        "paged": pl.Boolean(),
        "author": pl.String(),
    }
)
# Whoever sees everyone's alerts sees an event once, not once for each participant that it reaches.
_ASKED_FOR = """
    coalesce(participant = %(own)s, CAST(%(own)s AS text) IS NULL)
    AND coalesce(participant = %(participant)s, CAST(%(participant)s AS text) IS NULL)
    AND (type <> 'event' OR participant IS NULL OR participant IN (%(own)s, %(participant)s))
    AND type = coalesce(%(type)s, type)
"""
_STATES = {"active": ["open", "acknowledged"], None: ["open", "acknowledged", "resolved"]}


@router.get("", response_model=Page)
def list_alerts(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    state: Annotated[
        Literal["active", "open", "acknowledged", "resolved"] | None,
        Query(description="`active` is open or acknowledged."),
    ] = None,
    type: AlertType | None = None,
    participant: str | None = None,
) -> Response:
    """Unresolved alerts first, the gravest on top; then the newest."""
    sql = f"""SELECT {", ".join(_ALERTS)} FROM alerts WHERE {_ASKED_FOR} AND state = ANY(%(states)s)
        ORDER BY resolved_at DESC NULLS FIRST, severity <> 'critical', severity <> 'warning',
            opened_at DESC, id"""
    asked = {"own": caller.participant, "participant": participant, "type": type}
    with runtime.database.transaction() as tx:
        return listing.answer("alerts", tx.frame(sql, _ALERTS, states=_STATES.get(state, [state]), **asked))


@router.get("/history", response_model=Page)
def alert_history(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    type: AlertType | None = None,
    participant: str | None = None,
    alert: str | None = None,
) -> Response:
    """A row for each change, oldest first. `state` is open, changed, escalated, acknowledged or resolved."""
    sql = f"""SELECT {", ".join(_HISTORY)} FROM history WHERE {_ASKED_FOR}
        AND alert = coalesce(%(alert)s, alert) AND time >= %(start)s AND time < %(end)s ORDER BY revision"""
    asked = {"own": caller.participant, "participant": participant, "type": type, "alert": alert}
    start, end = span.bounds
    with runtime.database.transaction() as tx:
        return listing.answer("alerts", tx.frame(sql, _HISTORY, start=start, end=end, **asked))


@router.get("/{id}")
def get_alert(runtime: RuntimeDep, caller: Caller, id: str) -> Alert:
    """With the figures behind its message."""
    with runtime.database.transaction() as tx:
        return _visible(tx, caller, id)


@router.post("/{id}/acknowledge")
def acknowledge_alert(runtime: RuntimeDep, writer: Writer, id: str) -> Alert:
    """Say that someone is dealing with it. It then escalates only if it gets worse."""
    with runtime.database.transaction() as tx:
        alert, now = _visible(tx, writer, id), runtime.now(tx)
        if alert.state == "resolved":
            raise RefusedError(409, f"alert {id} is already resolved")
        if alert.state == "acknowledged":
            return alert
        step = lifecycle.acknowledged(alert, writer.name, now)
        alerts.record(tx, [step], now)
        tx.audit(writer, "acknowledge_alert", f"{alert.type} alert {id}")
        return step.alert


def _visible(tx: Transaction, caller: Principal, id_: str) -> Alert:
    for alert in alerts.where(tx, "id = :id", id=id_):
        if caller.participant in (None, alert.participant):
            return alert
    raise RefusedError(404, f"there is no alert {id_}")
