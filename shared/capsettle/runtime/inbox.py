"""From a record on the bus to its handler. One that can never succeed is parked, with the reason."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl
from pydantic import BaseModel, ValidationError

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import InputError
from capsettle.contracts.messages.base import Message, Trace
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.topics import intake_participant
from capsettle.runtime import catalogue, metrics
from capsettle.runtime.bus import Record
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log, tracing
from capsettle.runtime.parts import Part, joined
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction

FAILURES = (Exception, pl.exceptions.PanicException)
_REASON_CHARACTERS = 1_000


class _Envelope(BaseModel):
    type: str


def take(runtime: Runtime, records: Sequence[Record]) -> None:
    """Handle or park each record. Raises only in an outage, and may then be given the same ones again."""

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
                take(runtime, [record])
        else:
            _park(runtime, records[0], error)


def handle(runtime: Runtime, tx: Transaction, record: Record) -> None:
    if participant := intake_participant(record.topic):
        _handle_intake(runtime, tx, participant, record)
        return
    type_name = _Envelope.model_validate_json(record.body).type
    if type_name == "part":
        if body := _assembled(tx, Part.model_validate_json(record.body)):
            handle(runtime, tx, Record(record.topic, body))
        return
    kind = catalogue.message_type(record.topic, type_name)
    if handler := runtime.service.handlers.get(kind):
        message = kind.model_validate_json(record.body)
        tx.trace, tx.heard = message.trace, (message, record.body)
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


def _assembled(tx: Transaction, part: Part) -> bytes | None:
    tx.lock(f"parts/{part.digest}")
    sql = "INSERT INTO parts VALUES (:digest, :index, :data) ON CONFLICT DO NOTHING"
    tx.execute(sql, digest=part.digest, index=part.index, data=part.data)
    if tx.execute("SELECT count(*) FROM parts WHERE digest = :d", d=part.digest).scalar_one() < part.count:
        return None
    taken = tx.execute("DELETE FROM parts WHERE digest = :d RETURNING index, data", d=part.digest)
    return joined(part.digest, [data for _, data in sorted(map(tuple, taken))])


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
        tx.execute(
            "INSERT INTO parked (topic, digest, body, reason) VALUES (:topic, :digest, :body, :reason)"
            " ON CONFLICT (topic, digest) DO UPDATE SET reason = excluded.reason",
            topic=record.topic,
            digest=hashlib.sha256(record.body).digest(),
            body=record.body,
            reason=reason,
        )
    metrics.MESSAGES.labels("unknown", "parked").inc()
