"""What the analyst's routes have in common."""

from fastapi.responses import Response

from capsettle.contracts.access import Principal
from capsettle.formats.billing.documents import Format
from capsettle.runtime.errors import RefusedError

_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def own_or_refuse(caller: Principal, participant: str | None) -> str | None:
    """The participant that a request is about. The refusal is the same whether or not the other exists."""
    if participant and caller.participant not in (None, participant):
        raise RefusedError(404, "this key sees only its own participant's charges and credits")
    return caller.participant or participant or None


def file_answer(body: bytes, name: str, kind: Format) -> Response:
    headers = {} if kind == "json" else {"Content-Disposition": f'attachment; filename="{name}.{kind}"'}
    return Response(body, headers=headers, media_type=_TYPES[kind])
