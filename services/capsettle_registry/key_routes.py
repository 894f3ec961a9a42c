"""Creating, listing and revoking keys."""

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import ConfigDict, Field

from capsettle.contracts.access import Principal
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.http.access import Operator, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page
from capsettle_registry import keys

router = APIRouter(tags=["Access"])

_KEYS = pl.Schema(
    {
        "name": pl.String(),
        "role": pl.String(),
        "participant": pl.String(),
        "created_at": INSTANT,
        "created_by": pl.String(),
        "revoked_at": INSTANT,
    }
)


class KeyRequest(Principal):
    """A read-only key sees one participant's data, or everyone's when it names none."""

    # A misspelt `participant` must not give a key that sees everyone.
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: str = Field(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.@-]*$", max_length=100, description="Its author in the audit log."
    )
    participant: str | None = Field(
        None, pattern=r"^[^\x00-\x1f]*$", max_length=200, description="A seller, as commitments name it."
    )


class NewKey(Principal):
    key: str = Field(description="Shown only this once.")


@router.post("/v1/keys", status_code=201)
def create_key(runtime: RuntimeDep, operator: Operator, holder: KeyRequest) -> NewKey:
    with runtime.database.transaction() as tx:
        return NewKey(**holder.model_dump(), key=keys.create(tx, operator, holder))


@router.get("/v1/keys", response_model=Page)
def list_keys(runtime: RuntimeDep, _: Operator, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        rows = tx.frame(f"SELECT {', '.join(_KEYS)} FROM keys ORDER BY created_at, name", _KEYS)
    return listing.answer("keys", rows)


@router.delete("/v1/keys/{name}", status_code=204)
def revoke_key(runtime: RuntimeDep, operator: Operator, name: str) -> None:
    """This also ends the key's browser sessions and live streams."""
    with runtime.database.transaction() as tx:
        keys.revoke(tx, operator, name)


@router.get("/internal/keys", include_in_schema=False)
def keys_in_force(runtime: RuntimeDep, _: Operator) -> dict[str, Principal]:
    with runtime.database.transaction() as tx:
        return keys.in_force(tx)
