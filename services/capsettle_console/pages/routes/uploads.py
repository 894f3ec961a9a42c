"""The pages for uploading a file, for its receipt, and for the data that is still owed."""

import asyncio
from collections.abc import Sequence
from datetime import date
from typing import Annotated
from urllib.parse import quote

import polars as pl
from fastapi import Query, Request, Response
from pydantic import TypeAdapter
from starlette.datastructures import UploadFile

from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.receipts import Receipt
from capsettle.formats.options import ReadOptions
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Day
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.rendering import PageNumber, build_url, page_router, paginate, read_form, render
from capsettle_console.pages.routes.confirmation import Proposal, propose

router = page_router()

_RECEIPTS = TypeAdapter(list[Receipt])
_RECENT_RECEIPTS = 50


@router.get("/upload")
async def upload_page(request: Request, context: PageContextDep) -> Response:
    return await _render_upload(request, context, [], {})


@router.post("/upload")
async def upload(request: Request, context: PageContextDep) -> Response:
    file, form = (await request.form()).get("file"), await read_form(request)
    if not isinstance(file, UploadFile) or not file.filename:
        return await _render_upload(request, context, ["Choose a file."], form)
    params = {
        "filename": file.filename,
        **{name: form.get(name) or None for name in ReadOptions.model_fields},
    }
    query: dict[str, str | list[str]] = {name: value for name, value in params.items() if value}
    if "replace" not in form:
        query["merge"] = "true"
    change = PlannedChange(path="/v1/files", query=query, body=await file.read())
    proposal = Proposal(
        question=f"Store {file.filename}?", action="Store it", change=change, origin="/upload"
    )
    try:
        return await propose(request, context, proposal)
    except InputError as error:
        return await _render_upload(request, context, [str(each) for each in error.problems], form)
    except RefusedError as error:
        if error.status != 422:
            raise
        return await _render_upload(request, context, [str(error)], form)


async def _render_upload(
    request: Request, context: PageContext, problems: Sequence[str], form: dict[str, str]
) -> Response:
    recent = await context.fetch_json("/v1/receipts", limit=_RECENT_RECEIPTS)
    options = {
        name: (field.description, ReadOptions.choices(name))
        for name, field in ReadOptions.model_fields.items()
    }
    status = 422 if problems else 200
    return await render(
        request, "upload", status, problems=problems, form=form, options=options, recent=recent
    )


@router.post("/undo")
async def undo(
    request: Request, context: PageContextDep, submission: str, table: str, sender: str
) -> Response:
    proposal = Proposal(
        question=f"Undo this submission of {table.replace('_', ' ')}?",
        action="Undo it",
        change=PlannedChange(
            path="/v1/undos", query={"submission": submission, "table": table, "sender": sender}
        ),
        origin=build_url("/receipt", id=submission),
    )
    return await propose(request, context, proposal, always_ask=True)


@router.get("/receipt")
async def receipt_page(
    request: Request, context: PageContextDep, id: Annotated[list[str], Query(max_length=50)]
) -> Response:
    paths = (f"/v1/receipts/{_quote_path_segment(submission)}" for submission in id if submission)
    responses = await asyncio.gather(*(context.call_api("GET", path) for path in paths))
    receipts = [receipt for response in responses for receipt in _RECEIPTS.validate_json(response.content)]
    return await render(request, "receipt", receipts=receipts)


def _quote_path_segment(text: str) -> str:
    """Dots are encoded too, so that an id such as `..` cannot lead to another route."""
    return quote(text, safe="").replace(".", "%2E")


@router.get("/coverage")
async def coverage_page(
    request: Request, context: PageContextDep, day: Day | None = None, page: PageNumber = 1
) -> Response:
    days = await context.fetch_rows("/v1/days")
    # The page shows one day at a time, because each needs a count over all of its readings.
    day = day or _default_day(days)
    if day is None:
        return await render(request, "coverage", day=None)
    owed = await context.fetch_rows("/v1/coverage", day=day)
    sellers = owed.group_by("seller").agg(pl.col("hours_owed").sum(), meters=pl.col("meter").n_unique())
    return await render(
        request,
        "coverage",
        day=day,
        days=days.sort("day", descending=True).to_dicts(),
        sellers=sellers.sort("hours_owed", "seller", descending=[True, False]).to_dicts(),
        owed=paginate(owed.sort("hours_owed", "meter", descending=[True, False]), page),
    )


def _default_day(days: pl.DataFrame) -> date | None:
    """The latest provisional event day, or else the latest of all."""
    provisional = days.filter(~pl.col("final"))
    candidates = days if provisional.is_empty() else provisional
    return None if candidates.is_empty() else candidates.item(-1, "day")
