"""Where alerts go. Only an operator sets this, since the service will call any address that it is given."""

import asyncio
import uuid
from typing import Annotated

from fastapi import APIRouter, Path
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, Field, SecretStr

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType, Severity
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Listing, page_of
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle.validation.participants import unknown_participant_warnings
from capsettle_alerting.delivery import apprise, dispatcher, queue, webhook
from capsettle_alerting.store import deliveries
from capsettle_alerting.store.deliveries import DESTINATIONS, Delivery, DestinationKind, StoredDestination

router = APIRouter(prefix="/v1/alerts/destinations", tags=["Alerts"])

Name = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]


class Destination(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: DestinationKind = "webhook"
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
    warnings: list[Finding] = Field([], description="Such as a participant that no input names yet.")


class Tested(BaseModel):
    delivered: bool
    error: str | None


@router.get("", response_model=page_of("AlertDestination", DESTINATIONS))
def list_destinations(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        return listing.answer("destinations", deliveries.list_destinations(tx, caller.participant))


@router.put("/{name}")
def set_destination(runtime: RuntimeDep, operator: Operator, name: Name, given: Destination) -> Saved:
    """Add a destination, or replace one. What it has not received yet goes to its new URL."""
    url, secret = given.url.get_secret_value(), given.secret.get_secret_value() if given.secret else None
    target = _validated_target(given.kind, url, secret)
    with runtime.database.transaction() as tx:
        tx.lock("destinations")
        stored = deliveries.load_destination(tx, name)
        if stored and stored.participant != given.participant:
            # What is queued for it belongs to the other participant.
            raise RefusedError(409, f"{name} takes another participant's alerts; remove it first")
        secret = secret or (stored.secret if stored else None)
        new_secret = webhook.new_secret() if given.kind == "webhook" and not secret else None
        destination = StoredDestination(
            name=name,
            kind=given.kind,
            participant=given.participant,
            types=given.types,
            min_severity=given.min_severity,
            target=target,
            url=url,
            secret=secret or new_secret,
        )
        deliveries.save_destination(tx, destination)
        tx.audit(operator, "set_destination", f"{name}: {target}, for {given.participant or 'everyone'}")
        warnings = unknown_participant_warnings(runtime.facts.reference(tx).case, given.participant)
    return Saved(name=name, target=target, secret=new_secret, warnings=warnings)


@router.delete("/{name}", status_code=204)
def remove_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> None:
    """Its deliveries go with it."""
    with runtime.database.transaction() as tx:
        _require_destination(tx, name)
        tx.audit(operator, "remove_destination", name)
        deliveries.delete_destination(tx, name)


@router.post("/{name}/retry", status_code=204)
def retry_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> None:
    """Send again, now, all that it has not received."""
    with runtime.database.transaction() as tx:
        _require_destination(tx, name)
        tx.audit(operator, "retry_destination", name)
        queue.retry_now(tx, name)


@router.post("/{name}/test")
async def test_destination(runtime: RuntimeDep, operator: Operator, name: Name) -> Tested:
    """Send a notice about no real alert, once, and say how it went."""
    delivery = await asyncio.to_thread(
        runtime.database.run, lambda tx: _prepare_test(runtime, tx, operator, name)
    )
    async with dispatcher.new_client() as client:
        error = await dispatcher.send(client, delivery)
    return Tested(delivered=error is None, error=error)


def _validated_target(kind: DestinationKind, url: str, secret: str | None) -> str:
    """The part of the URL that is safe to show. Refuses a URL or secret that could never work."""
    try:
        if not url.isprintable():
            raise ValueError("a url cannot hold a line break or another control character")
        if secret and kind != "webhook":
            raise ValueError("only a webhook takes a secret")
        if secret:
            webhook.signing_key(secret)
        return webhook.target_of(url) if kind == "webhook" else apprise.target_of(url)
    except ValueError as error:
        raise RefusedError(422, str(error)) from None


def _require_destination(tx: Transaction, name: str) -> StoredDestination:
    destination = deliveries.load_destination(tx, name, lock=True)
    if destination is None:
        raise RefusedError(404, f"there is no destination named {name}")
    return destination


def _prepare_test(runtime: Runtime, tx: Transaction, operator: Principal, name: str) -> Delivery:
    destination, now = _require_destination(tx, name), runtime.now(tx)
    tx.audit(operator, "test_destination", name)
    alert = Alert(
        id="test",
        type="service",
        participant=destination.participant,
        subject=f"destination {name}",
        state="open",
        severity="info",
        message=f"This is a test of destination {name}. Nothing is wrong.",
        figures={},
        paged=True,
        opened_at=now,
    )
    body = queue.body_of(AlertChanged(revision=tx.revision(), time=now, change="open", alert=alert))
    return Delivery(uuid.uuid4().hex, name, destination.kind, body, 1, destination.url, destination.secret)
