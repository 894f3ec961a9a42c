"""The step between a form and its change: a preview, and a question if the change needs one.

Every upload and form that changes an input goes through `propose`.
"""

import asyncio
import uuid
from collections.abc import Sequence
from datetime import timedelta

from fastapi import Request, Response
from pydantic import BaseModel, TypeAdapter

from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PlannedChange, Preview, PreviewRequest
from capsettle.contracts.receipts import Receipt
from capsettle.runtime.errors import RefusedError
from capsettle_console import store
from capsettle_console.gateway import GatewayDep, get_gateway
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.rendering import build_url, page_router, read_form, redirect, render

router = page_router()

PREVIEW_ID_FIELD = "preview_id"  # set by the page's script, which then asks for the preview's progress

_LIFETIME = timedelta(minutes=15)  # other changes may come meanwhile, so an old preview is not trusted
_RECEIPTS: TypeAdapter[Receipt | list[Receipt]] = TypeAdapter(Receipt | list[Receipt])


class Proposal(BaseModel):
    question: str
    action: str  # the label of the button that makes the change
    change: PlannedChange
    origin: str  # the page that it came from
    destination: str | None = None  # the page that follows the change; by default its receipt
    warnings: Sequence[str] = ()
    preview: Preview = Preview()


async def propose(
    request: Request,
    context: PageContext,
    proposal: Proposal,
    *,
    always_ask: bool = False,
    is_form: bool = False,
) -> Response:
    """Make the change, or lead to the question about it. Raises whatever the change would be refused with.

    A form is one row that someone has just typed. It is refused if that row is, and asks about any finding.
    """
    # The id is chosen now, so that a second press of the button changes nothing.
    proposal.change.submission = uuid.uuid4().hex
    preview_id = (await read_form(request)).get(PREVIEW_ID_FIELD)
    asked = PreviewRequest.model_construct(changes=[proposal.change], id=preview_id or None)
    response = await context.call_api(
        "POST", "/v1/previews", content=(await asyncio.to_thread(asked.model_dump_json)).encode()
    )
    proposal.preview = Preview.model_validate_json(response.content)
    receipts = proposal.preview.receipts if is_form else []
    if problems := [problem for receipt in receipts for problem in receipt.problems]:
        raise InputError(problems)
    has_findings = any(receipt.findings for receipt in receipts)
    if not (always_ask or has_findings or proposal.warnings or proposal.preview.needs_confirmation):
        return await _carry_out(context, proposal)
    id_, body = proposal.change.submission, (await asyncio.to_thread(proposal.model_dump_json)).encode()
    gateway = await get_gateway(request)
    await gateway.run_transaction(
        lambda tx: store.insert_proposal(tx, id_, context.principal.name, body, _LIFETIME)
    )
    return redirect("/confirm", id=id_)


@router.get("/confirm")
async def confirmation_page(
    request: Request, context: PageContextDep, gateway: GatewayDep, id: str
) -> Response:
    return await render(request, "confirm", proposal=await _load(context, gateway, id), id=id)


@router.post("/confirm")
async def confirm(context: PageContextDep, gateway: GatewayDep, id: str, cancel: bool = False) -> Response:
    proposal = await _load(context, gateway, id)
    if not cancel:
        return await _carry_out(context, proposal)
    await gateway.run_transaction(lambda tx: store.delete_proposal(tx, id, context.principal.name))
    return redirect(proposal.origin)


async def _load(context: PageContext, gateway: GatewayDep, id_: str) -> Proposal:
    body = await gateway.run_transaction(lambda tx: store.find_proposal(tx, id_, context.principal.name))
    if body is None:
        raise RefusedError(
            404, "this preview was cancelled or has expired; if you still want the change, send it again"
        )
    return await asyncio.to_thread(Proposal.model_validate_json, body)


async def _carry_out(context: PageContext, proposal: Proposal) -> Response:
    change = proposal.change
    response = await context.call_api(
        "POST", change.path, params=change.query, content=change.body, headers=change.headers()
    )
    answer = _RECEIPTS.validate_json(response.content) if response.content else []
    receipts = answer if isinstance(answer, list) else [answer]
    # A row can be rejected after all, if something else changed since the preview.
    if proposal.destination and not any(receipt.rejected for receipt in receipts):
        return redirect(proposal.destination)
    return redirect(build_url("/receipt", id=[receipt.submission for receipt in receipts]))
