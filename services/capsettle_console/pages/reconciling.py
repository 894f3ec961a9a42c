"""Our figures beside PJM's bill."""

from fastapi import Request, Response
from starlette.datastructures import UploadFile

from capsettle.contracts.findings import InputError
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.rendering import form_of, page_router, render
from capsettle_console.visitors import Visitor

router = page_router()


@router.get("/reconcile")
async def reconcile_page(request: Request) -> Response:
    return await render(request, "reconcile", form={}, problems=[], result=None)


@router.post("/reconcile")
async def reconcile(request: Request, visitor: Visitor) -> Response:
    file, form = (await request.form()).get("file"), await form_of(request)
    params = {
        **{name: form.get(name) or None for name in ("participant", "tolerance", "negative", "format")},
        **{
            name: list(filter(None, map(str.strip, form.get(name, "").splitlines())))
            for name in ("column", "line")
        },
    }
    try:
        if not isinstance(file, UploadFile) or not file.filename:
            raise RefusedError(422, "Choose a file.")
        params["filename"] = file.filename
        answer = await visitor.call("POST", "/v1/reconciliations", params=params, content=await file.read())
    except (InputError, RefusedError) as error:
        if isinstance(error, RefusedError) and error.status != 422:
            raise
        return await render(
            request, "reconcile", 422, form=form, problems=str(error).splitlines(), result=None
        )
    if saved_as := answer.headers.get("Content-Disposition"):
        return Response(
            answer.content, 200, {"Content-Disposition": saved_as}, answer.headers["Content-Type"]
        )
    return await render(request, "reconcile", form=form, problems=[], result=answer.json())
