"""Alerts and their history."""

from typing import Annotated, Literal, get_args

from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.alerts import Alert, AlertType, State
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep, Writer
from capsettle.runtime.http.listing import Listing, Span, page_of
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.evaluation.updates import apply_transitions
from capsettle_alerting.model import lifecycle
from capsettle_alerting.store import alerts
from capsettle_alerting.store.alerts import ALERTS, HISTORY, AlertFilter

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"])

_UNRESOLVED: tuple[State, ...] = ("open", "acknowledged")


@router.get("", response_model=page_of("Alert", ALERTS))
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
    """Unresolved alerts first, the most severe on top; then the newest."""
    wanted = AlertFilter(viewer=caller.participant, participant=participant, type=type)
    with runtime.database.transaction() as tx:
        return listing.answer("alerts", alerts.list_alerts(tx, wanted, _states(state)))


@router.get("/history", response_model=page_of("AlertHistory", HISTORY))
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
    wanted = AlertFilter(viewer=caller.participant, participant=participant, type=type)
    with runtime.database.transaction() as tx:
        return listing.answer("alerts", alerts.list_history(tx, wanted, alert, *span.bounds))


@router.get("/{id}")
def get_alert(runtime: RuntimeDep, caller: Caller, id: str) -> Alert:
    """With the figures behind its message."""
    with runtime.database.transaction() as tx:
        return _load_visible(tx, caller, id)


@router.post("/{id}/acknowledge")
def acknowledge_alert(runtime: RuntimeDep, writer: Writer, id: str) -> Alert:
    """Say that someone is dealing with it. It then escalates only if it gets worse."""
    with runtime.database.transaction() as tx:
        alert, now = _load_visible(tx, writer, id), runtime.now(tx)
        if alert.state == "resolved":
            raise RefusedError(409, f"alert {id} is already resolved")
        if alert.state == "acknowledged":
            return alert
        transition = lifecycle.acknowledge(alert, writer.name, now)
        apply_transitions(tx, [transition], now)
        tx.audit(writer, "acknowledge_alert", f"{alert.type} alert {id}")
        return transition.alert


def _states(wanted: State | Literal["active"] | None) -> tuple[State, ...]:
    if wanted is None:
        return get_args(State)
    return _UNRESOLVED if wanted == "active" else (wanted,)


def _load_visible(tx: Transaction, caller: Principal, id_: str) -> Alert:
    alert = alerts.load_alert(tx, id_)
    if alert is None or caller.participant not in (None, alert.participant):
        raise RefusedError(404, f"there is no alert {id_}")
    return alert
