"""The page that compares our amounts with PJM's bill."""

from fastapi import Request, Response
from starlette.datastructures import UploadFile

from capsettle.contracts.findings import InputError
from capsettle.rules.explain.reconciliation import NET, SIDES
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.page_context import PageContextDep
from capsettle_console.pages.rendering import page_router, read_form, render

router = page_router()

_SUMMED_LINES = (*SIDES, NET)  # what a sheet's column is called when it is no one bill line
_SINGLE_FIELDS = ("participant", "tolerance", "negative", "format")
_MULTILINE_FIELDS = ("column", "line")  # each line is one value of a repeated query parameter


@router.get("/reconcile")
async def reconcile_page(request: Request) -> Response:
    return await render(request, "reconcile", form={}, problems=[], result=None)


@router.post("/reconcile")
async def reconcile(request: Request, context: PageContextDep) -> Response:
    file, form = (await request.form()).get("file"), await read_form(request)
    params = {
        **{name: form.get(name) or None for name in _SINGLE_FIELDS},
        **{name: _non_blank_lines(form.get(name, "")) for name in _MULTILINE_FIELDS},
    }
    try:
        if not isinstance(file, UploadFile) or not file.filename:
            raise RefusedError(422, "Choose a file.")
        params["filename"] = file.filename
        response = await context.call_api(
            "POST", "/v1/reconciliations", params=params, content=await file.read()
        )
    except (InputError, RefusedError) as error:
        if isinstance(error, RefusedError) and error.status != 422:
            raise
        problems = str(error).splitlines()
        return await render(request, "reconcile", 422, form=form, problems=problems, result=None)
    if disposition := response.headers.get("Content-Disposition"):  # the user chose a file as the result
        headers = {"Content-Disposition": disposition}
        return Response(response.content, headers=headers, media_type=response.headers["Content-Type"])
    return await render(
        request, "reconcile", form=form, problems=[], result=response.json(), summed_lines=_SUMMED_LINES
    )


def _non_blank_lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]
