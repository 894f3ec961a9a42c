"""A service's step in a preview: the real routes, handlers and calculations, in a transaction rolled back.

Since a preview runs the code that the real change would, it gives the same dollars and calculates only what
the change can touch. The console passes each service's messages on to the next, in place of the bus.
"""

import asyncio
from contextlib import ExitStack, suppress
from typing import Annotated
from urllib.parse import quote

import httpx
from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import Response
from redis.exceptions import RedisError

from capsettle.contracts.access import CORRELATION_HEADER, PRINCIPAL_HEADER, Principal
from capsettle.contracts.previews import PlannedChange, Progress, StepRequest, StepResult, progress_key
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.topics import Topic
from capsettle.rules.parameters import MissingParameterError
from capsettle.runtime import inbox
from capsettle.runtime.bus import Record
from capsettle.runtime.database import is_conflict
from capsettle.runtime.errors import BlockedError, RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.service import BillComparison, Runtime
from capsettle.runtime.store import work_queue
from capsettle.runtime.transaction import DryRunTransaction

router = APIRouter(prefix="/internal", include_in_schema=False)

_ATTEMPTS = 3
_PROGRESS_KEPT_S = 600
_CALLER_HEADERS = ("Authorization", PRINCIPAL_HEADER, CORRELATION_HEADER)
_NOT_CALCULATED_FROM = (Topic.AUDIT, Topic.CHARGES, Topic.COVERAGE)


DryRun = Annotated[bool, Query(description="Store nothing, and say what it would do to the bills.")]


async def _refuse_dry_run(dry_run: DryRun = False) -> None:
    if dry_run:  # the console takes the parameter off, and comes by `/internal/preview`
        raise RefusedError(409, "this console is too old for a dry run, so nothing was done; upgrade it")


# Among a route's `dependencies`, this offers it for previews. It must change nothing outside its transaction.
PREVIEWABLE = Depends(_refuse_dry_run)


@router.post("/preview")
async def preview_step(request: Request, runtime: RuntimeDep, caller: Caller) -> Response:
    step = await asyncio.to_thread(StepRequest.model_validate_json, await request.body())
    for _ in range(_ATTEMPTS):
        try:
            return await _run_step(request, runtime, caller, step)
        except Exception as error:
            if not is_conflict(error):
                raise
    raise RefusedError(503, "the figures keep moving under the preview; try again", retry_after_s=1)


async def _run_step(request: Request, runtime: Runtime, caller: Principal, step: StepRequest) -> Response:
    rollback = ExitStack()
    try:
        tx = await asyncio.to_thread(rollback.enter_context, runtime.database.begin_dry_run())
        with runtime.database.redirected_to(tx):
            compare_bills = await asyncio.to_thread(_start, runtime, tx, step)
            result = StepResult()
            for change in step.changes:
                answer = await _call_own_route(request, change)
                if not answer.is_success:
                    headers = {
                        name: answer.headers[name] for name in ("Retry-After",) if name in answer.headers
                    }
                    return Response(
                        answer.content, answer.status_code, headers, answer.headers["Content-Type"]
                    )
                if answer.content:
                    result.receipts.append(Receipt.model_validate_json(answer.content))
            await asyncio.to_thread(_finish, runtime, tx, caller, step, result, compare_bills)
    finally:
        await asyncio.shield(asyncio.to_thread(rollback.close))
    return Response(await asyncio.to_thread(result.model_dump_json), media_type="application/json")


def _start(runtime: Runtime, tx: DryRunTransaction, step: StepRequest) -> BillComparison | None:
    service = runtime.service
    compare_bills = service.compare_bills(runtime, tx) if service.compare_bills else None
    tx.reference = runtime.facts.reference(tx)
    for topic, body in step.messages:
        if topic in service.topics:
            inbox.handle(runtime, tx, Record(topic, body.encode()))
    return compare_bills


async def _call_own_route(request: Request, change: PlannedChange) -> httpx.Response:
    """As the same caller, so that every check of the real request applies."""
    headers = {name: request.headers[name] for name in _CALLER_HEADERS if name in request.headers}
    call = httpx.Request(
        "POST",
        f"http://preview{quote(change.path)}",
        params=change.query,
        content=change.body,
        headers=headers | change.headers(),
    )
    answer = await httpx.ASGITransport(request.app).handle_async_request(call)
    await answer.aread()
    return answer


def _finish(
    runtime: Runtime,
    tx: DryRunTransaction,
    caller: Principal,
    step: StepRequest,
    result: StepResult,
    compare_bills: BillComparison | None,
) -> None:
    try:
        _calculate(runtime, tx, caller, step.id)
        if compare_bills:
            result.dollars = [
                each for each in compare_bills() if caller.participant in (None, each.participant)
            ]
    except (BlockedError, MissingParameterError) as error:
        # The reason can name anyone's resource.
        result.held_back = (
            "an input is missing; an operator can see which" if caller.participant else str(error)
        )
    result.messages = [
        (message.topic.value, body.decode())
        for message, body in tx.published
        if message.topic not in _NOT_CALCULATED_FROM
    ]


def _calculate(runtime: Runtime, tx: DryRunTransaction, caller: Principal, preview_id: str | None) -> None:
    calculations = {each.kind: each for each in runtime.service.calculations}
    if tx.changed_facts:  # a real change has blocked work tried again, since it may supply what was missing
        for kind, item in work_queue.take_blocked(tx):
            tx.enqueue(kind, [item])
    done = 0
    while tx.work:
        if preview_id:
            progress = Progress(service=runtime.service.name, done=done, waiting=len(tx.work))
            key = progress_key(runtime.settings.namespace, caller.name, preview_id)
            with suppress(RedisError):  # progress is not worth failing for
                runtime.redis.set(key, progress.model_dump_json(), ex=_PROGRESS_KEPT_S)
        kind, batch = next(iter(tx.work))
        calculation = calculations[kind]
        calculation.run(runtime, tx, batch, tx.take_work(kind, batch, calculation.max_parts(runtime, tx)))
        done += 1
