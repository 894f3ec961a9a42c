"""The parameters and responses that several of billing's routes share."""

from datetime import date
from typing import Annotated

from fastapi.responses import Response
from pydantic import AfterValidator

from capsettle.contracts.access import Principal
from capsettle.formats.billing.documents import Format, month_from
from capsettle.runtime.errors import RefusedError

_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def _check_month(text: str) -> str:
    try:
        month_from(text)
    except ValueError:
        raise ValueError("write a month as 2028-10") from None
    return text


Month = Annotated[str, AfterValidator(_check_month)]


def month_or_none(text: str | None) -> date | None:
    return month_from(text) if text else None


def requested_participant(caller: Principal, participant: str | None) -> str | None:
    """A participant's key may name only its own. The refusal does not reveal whether another exists."""
    if participant and caller.participant not in (None, participant):
        raise RefusedError(404, "this key sees only its own participant's charges and credits")
    return caller.participant or participant or None


def file_response(body: bytes, name: str, kind: Format) -> Response:
    headers = {} if kind == "json" else {"Content-Disposition": f'attachment; filename="{name}.{kind}"'}
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[kind])
