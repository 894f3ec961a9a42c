"""From a record on the bus to its handler. One that can never succeed is parked, with the reason."""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl
from pydantic import BaseModel, ValidationError

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import InputError
from capsettle.contracts.messages.base import Message, Trace
from capsettle.contracts.messages.facts import FactsChanged
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.tables import TABLES
from capsettle.contracts.topics import intake_participant
from capsettle.runtime import catalogue, metrics
from capsettle.runtime.bus import Record
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log, tracing
from capsettle.runtime.parts import Part
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import messages
from capsettle.runtime.transaction import Transaction

FAILURES = (Exception, pl.exceptions.PanicException)
_REASON_CHARACTERS = 1_000


class _Envelope(BaseModel):
    type: str


def receive(runtime: Runtime, records: Sequence[Record]) -> None:
    """Handle or park each record. Raises only in an outage; the caller then retries all of them."""

    def handle_all(tx: Transaction) -> None:
        for record in records:
            handle(runtime, tx, record)

    try:
        runtime.database.run(handle_all)
    except FAILURES as error:
        if is_outage(error):
            raise
        if len(records) > 1:
            for record in records:
                receive(runtime, [record])
        else:
            _park(runtime, records[0], error)


def receive_deferred(runtime: Runtime) -> None:
    """Handle the changes that an earlier release set aside, for the input tables that this one knows."""
    while found := runtime.database.run(lambda tx: messages.next_deferred(tx, TABLES.keys())):
        number, record = found
        receive(runtime, [record])  # first, since handling it twice does no harm and losing it would
        with runtime.database.transaction() as tx:
            messages.delete_deferred(tx, number)


def handle(runtime: Runtime, tx: Transaction, record: Record) -> None:
    if participant := intake_participant(record.topic):
        _handle_intake(runtime, tx, participant, record)
        return
    type_name = _Envelope.model_validate_json(record.body).type
    if type_name == "part":
        if body := messages.add_part(tx, Part.model_validate_json(record.body)):
            handle(runtime, tx, Record(record.topic, body))
        return
    kind = catalogue.message_type(record.topic, type_name)
    if handler := runtime.service.handlers.get(kind):
        message = kind.model_validate_json(record.body)
        if isinstance(message, FactsChanged) and message.table not in TABLES:
            # During a rolling upgrade its owner may be a release ahead. Parking it would stop the bills.
            log.info("message_deferred", table=message.table)
            messages.defer(tx, record, message.table)
            return
        tx.trace, tx.current_message = message.trace, (message, record.body)
        with tracing(message.trace):
            handler(runtime, tx, message)
            _count(tx, message)


def _handle_intake(runtime: Runtime, tx: Transaction, participant: str, record: Record) -> None:
    assert runtime.service.intake is not None
    message = ReadingsSubmitted.model_validate_json(record.body)
    tx.trace = Trace(correlation_ids=(message.id,), accepted_at=datetime.now(UTC))
    sender = Principal(name=f"topic {record.topic}", role="participant", participant=participant)
    with tracing(tx.trace):
        runtime.service.intake(runtime, tx, sender, message)
        _count(tx, message)


def _count(tx: Transaction, message: Message) -> None:
    log.debug("message_handled", type=message.type, key=message.key)
    tx.after_commit.append(metrics.MESSAGES.labels(message.type, "handled").inc)


def reason_for(error: BaseException) -> str:
    if isinstance(error, ValidationError):
        causes = (": ".join([*map(str, cause["loc"]), cause["msg"]]) for cause in error.errors())
        reason = "not a valid message: " + "; ".join(causes)
    elif isinstance(error, InputError | RefusedError | LookupError):
        reason = str(error)
    else:
        reason = f"{type(error).__name__}: {error}"
    return reason.replace("\0", " ").encode(errors="replace").decode()[:_REASON_CHARACTERS]


def _park(runtime: Runtime, record: Record, error: BaseException) -> None:
    reason = reason_for(error)
    expected = isinstance(error, ValidationError | InputError | RefusedError | catalogue.UnknownMessageError)
    log.error("message_parked", topic=record.topic, reason=reason, exc_info=None if expected else error)
    with runtime.database.transaction() as tx:
        messages.park(tx, record, reason)
    metrics.MESSAGES.labels("unknown", "parked").inc()
