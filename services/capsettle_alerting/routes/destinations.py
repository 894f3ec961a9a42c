"""Where alerts go. Only an operator sets this, since the service will call any address that it is given."""

import asyncio
import uuid
from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Path
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, Field, SecretStr

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType, Severity
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.delivery import courier, notifier, queue, webhook
from capsettle_alerting.delivery.queue import Delivery

router = APIRouter(prefix="/v1/alerts/destinations", tags=["Alerts"])

Name = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]

_LISTED = pl.Schema(
    {
        **dict.fromkeys(("name", "kind", "participant", "types", "min_severity", "target"), pl.String()),
        **dict.fromkeys(("pending", "failed"), pl.Int64()),
        "error": pl.String(),
    }
)
_LIST = """
    SELECT name, kind, participant, nullif(array_to_string(types, ' '), ''), min_severity, target,
        count(*) FILTER (WHERE state = 'pending'), count(*) FILTER (WHERE state = 'failed'), max(error)
    FROM destinations LEFT JOIN deliveries ON destination = name AND state <> 'delivered'
    WHERE CAST(%(own)s AS text) IS NULL OR participant = %(own)s GROUP BY name ORDER BY name
"""
_SAVE = """
    INSERT INTO destinations
    VALUES (:name, :kind, :participant, :types, :min_severity, :target, :url, :secret)
    ON CONFLICT (name) DO UPDATE SET kind = :kind, types = :types, min_severity = :min_severity,
        target = :target, url = :url, secret = :secret
"""


class Destination(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["webhook", "apprise"] = "webhook"
    url: SecretStr = Field(max_length=2_000, description="Never shown again.")
    participant: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        pattern=r"^[^\x00]*$",
        description="Blank takes everyone's alerts.",
    )
    types: list[AlertType] = Field([], description="Empty takes every type.")
    min_severity: Severity = "info"
    secret: SecretStr | None = Field(None, description="Signs a webhook. Left out, it is kept or made.")


class Saved(BaseModel):
    name: str
    target: str
    secret: str | None = Field(description="A secret that was made just now. It is never shown again.")


class Tested(BaseModel):
    delivered: bool
    error: str | None


@router.get("", response_model=Page)
def list_destinations(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        return listing.answer("destinations", tx.frame(_LIST, _LISTED, own=caller.participant))


@router.put("/{name}")
def set_destination(runtime: RuntimeDep, operator: Operator, name: Name, given: Destination) -> Saved:
    """Add a destination, or replace one. What it has not received yet goes to its new URL."""
    url, secret = given.url.get_secret_value(), given.secret.get_secret_value() if given.secret else None
    target = _checked(given.kind, url, secret)
    with runtime.database.transaction() as tx:
        tx.lock("destinations")
        known = tx.execute(
            "SELECT participant, secret FROM destinations WHERE name = :name", name=name
        ).first()
        if known and known.participant != given.participant:
            # What is queued for it belongs to the other participant.
            raise RefusedError(409, f"{name} takes another participant's alerts; remove it first")
        secret = secret or (known.secret if known else None)
        made = webhook.new_secret() if given.kind == "webhook" and not secret else None
        routing = given.model_dump(exclude={"url", "secret"})
        tx.execute(_SAVE, name=name, target=target, url=url, secret=secret or made, **routing)
        tx.audit(operator, "set_destination", f"{name}: {target}, for {given.participant or 'everyone'}")
    return Saved(name=name, target=target, secret=made)


@router.delete("/{name}", status_code=204)
def remove_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> None:
    """Its deliveries go with it."""
    with runtime.database.transaction() as tx:
        _audit_existing(tx, operator, "remove_destination", name)
        tx.execute("DELETE FROM destinations WHERE name = :name", name=name)


@router.post("/{name}/retry", status_code=204)
def retry_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> None:
    """Send again, now, all that it has not received."""
    with runtime.database.transaction() as tx:
        _audit_existing(tx, operator, "retry_destination", name)
        queue.retry_now(tx, name)


@router.post("/{name}/test")
async def test_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> Tested:
    """Send a notice about no real alert, once, and say how it went."""
    delivery = await asyncio.to_thread(runtime.database.run, lambda tx: _trial(runtime, tx, operator, name))
    async with courier.new_client() as client:
        error = await courier.attempt(client, delivery)
    return Tested(delivered=error is None, error=error)


def _checked(kind: str, url: str, secret: str | None) -> str:
    try:
        if not url.isprintable():
            raise ValueError("a url cannot hold a line break or another control character")
        if secret and kind != "webhook":
            raise ValueError("only a webhook takes a secret")
        if secret:
            webhook.key_of(secret)
        return webhook.target_of(url) if kind == "webhook" else notifier.target_of(url)
    except ValueError as error:
        raise RefusedError(422, str(error)) from None


def _audit_existing(tx: Transaction, operator: Principal, action: str, name: str) -> None:
    if not tx.execute("SELECT true FROM destinations WHERE name = :name FOR KEY SHARE", name=name).scalar():
        raise RefusedError(404, f"there is no destination named {name}")
    tx.audit(operator, action, name)


def _trial(runtime: RuntimeDep, tx: Transaction, operator: Principal, name: str) -> Delivery:
    _audit_existing(tx, operator, "test_destination", name)
    known, now = tx.execute("SELECT * FROM destinations WHERE name = :name", name=name).one(), runtime.now(tx)
    alert = Alert(
        id="test",
        type="service",
        participant=known.participant,
        subject=f"destination {name}",
        state="open",
        severity="info",
        message=f"This is a test of destination {name}. Nothing is wrong.",
        figures={},
        paged=True,
        opened_at=now,
    )
    body = queue.body_of(AlertChanged(revision=tx.revision(), time=now, change="open", alert=alert))
    return Delivery(uuid.uuid4().hex, name, known.kind, body, 1, known.url, known.secret)
