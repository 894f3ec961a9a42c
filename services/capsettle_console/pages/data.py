"""Uploading a file, its receipt, and what data is still owed."""

import asyncio
from collections.abc import Sequence
from typing import Annotated
from urllib.parse import quote

import polars as pl
from fastapi import Query, Request, Response
from pydantic import TypeAdapter
from starlette.datastructures import UploadFile

from capsettle.contracts.findings import InputError
from capsettle.contracts.receipts import Receipt
from capsettle.formats.options import ReadOptions
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Day
from capsettle_console.pages.rendering import PageNumber, form_of, go_to, page_router, paged, render
from capsettle_console.visitors import Visit, Visitor

router = page_router()

_RECEIPTS = TypeAdapter(list[Receipt])
_RECENT = 50


@router.get("/upload")
async def upload_page(request: Request, visitor: Visitor) -> Response:
    return await _show_upload(request, visitor, [], {})


@router.post("/upload")
async def upload(request: Request, visitor: Visitor) -> Response:
    file, form = (await request.form()).get("file"), await form_of(request)
    if not isinstance(file, UploadFile) or not file.filename:
        return await _show_upload(request, visitor, ["Choose a file."], form)
    params = {
        "filename": file.filename,
        **{name: form.get(name) or None for name in ReadOptions.model_fields},
    }
    try:
        answer = await visitor.call("POST", "/v1/files", params=params, content=await file.read())
    except InputError as error:
        return await _show_upload(request, visitor, [str(each) for each in error.problems], form)
    except RefusedError as error:
        if error.status != 422:
            raise
        return await _show_upload(request, visitor, [str(error)], form)
    return go_to("/receipt", id=[each.submission for each in _RECEIPTS.validate_json(answer.content)])


async def _show_upload(
    request: Request, visitor: Visit, problems: Sequence[str], form: dict[str, str]
) -> Response:
    recent = (await visitor.call("GET", "/v1/receipts", params={"limit": _RECENT})).json()
    options = {
        name: (field.description, ReadOptions.choices(name))
        for name, field in ReadOptions.model_fields.items()
    }
    status = 422 if problems else 200
    return await render(
        request, "upload", status, problems=problems, form=form, options=options, recent=recent
    )


@router.get("/receipt")
async def receipt_page(
    request: Request, visitor: Visitor, id: Annotated[list[str], Query(max_length=50)]
) -> Response:
    paths = (f"/v1/receipts/{quote(each, safe='').replace('.', '%2E')}" for each in id if each)
    answers = await asyncio.gather(*(visitor.call("GET", path) for path in paths))
    receipts = [receipt for answer in answers for receipt in _RECEIPTS.validate_json(answer.content)]
    return await render(request, "receipt", receipts=receipts)


@router.get("/coverage")
async def coverage_page(
    request: Request, visitor: Visitor, day: Day | None = None, page: PageNumber = 1
) -> Response:
    days = await visitor.rows("/v1/days")
    waiting = days.filter(~pl.col("final"))
    # One day at a time: each is a count over all of its readings.
    day = day or next(iter(waiting["day"].tail(1) if waiting.height else days["day"].tail(1)), None)
    if day is None:
        return await render(request, "coverage", day=None)
    owed = await visitor.rows("/v1/coverage", day=day)
    sellers = owed.group_by("seller").agg(pl.col("hours_owed").sum(), meters=pl.col("meter").n_unique())
    return await render(
        request,
        "coverage",
        day=day,
        days=days.sort("day", descending=True).to_dicts(),
        sellers=sellers.sort("hours_owed", "seller", descending=[True, False]).to_dicts(),
        owed=paged(owed.sort("hours_owed", "meter", descending=[True, False]), page),
    )
