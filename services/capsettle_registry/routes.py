"""The routes for participants, keys and the audit log."""

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import ConfigDict, Field

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import Finding
from capsettle.contracts.frames import pack
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import ARROW, Listing, Span, matching, page_of
from capsettle.validation.participants import unknown_participant_warnings
from capsettle_registry import keys, store
from capsettle_registry.participants import PARTICIPANTS, summarise_participants

router = APIRouter(prefix="/v1", tags=["Access"])
internal = APIRouter(prefix="/internal", include_in_schema=False)

_MAX_EXPORTED_ENTRIES = 1_000_000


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
    warnings: list[Finding] = Field([], description="Such as a participant that no input names yet.")


@router.get("/participants", response_model=page_of("Participant", PARTICIPANTS))
def list_participants(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    """Each with how many resources, meters, obligations and keys it has, and its Kafka topic for readings."""
    with runtime.database.transaction() as tx:
        reference, active_keys = runtime.facts.reference(tx), store.load_active_keys(tx)
    rows = summarise_participants(reference, active_keys.values(), runtime.settings.namespace)
    return listing.answer("participants", matching(rows, participant=caller.participant))


@router.post("/keys", status_code=201)
def create_key(runtime: RuntimeDep, operator: Operator, request: KeyRequest) -> NewKey:
    with runtime.database.transaction() as tx:
        warnings = unknown_participant_warnings(runtime.facts.reference(tx).case, request.participant)
        return NewKey(**request.model_dump(), key=keys.create(tx, operator, request), warnings=warnings)


@router.get("/keys", response_model=page_of("Key", store.KEYS))
def list_keys(runtime: RuntimeDep, _: Operator, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        rows = store.list_keys(tx)
    return listing.answer("keys", rows)


@router.delete("/keys/{name}", status_code=204)
def revoke_key(runtime: RuntimeDep, operator: Operator, name: str) -> None:
    """This also ends the key's browser sessions and live streams."""
    with runtime.database.transaction() as tx:
        keys.revoke(tx, operator, name)


@router.get("/audit", response_model=page_of("AuditEntry", store.AUDIT_ENTRIES))
def list_changes(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    author: str | None = None,
    action: str | None = None,
) -> Response:
    """Newest first. A participant sees the changes that its own keys and its own topic made."""
    wanted = store.AuditFilter(*span.bounds, caller.participant, author, action)
    is_export = listing.format != "json"
    offset, limit = (None, None) if is_export else (listing.offset, listing.limit)
    with runtime.database.transaction() as tx:
        total = store.count_audit_entries(tx, wanted)
        if is_export and total > _MAX_EXPORTED_ENTRIES:
            raise RefusedError(422, f"{total:,} entries are too many for one file; give start and end")
        rows = store.load_audit_entries(tx, wanted, offset=offset, limit=limit)
    return listing.answer("audit", rows, total)


@internal.get("/keys")
def keys_in_force(runtime: RuntimeDep, _: Operator) -> dict[str, Principal]:
    """For the console, which checks each request's key against these digests."""
    with runtime.database.transaction() as tx:
        return store.load_active_keys(tx)


@internal.post("/audit")
def changes_behind(runtime: RuntimeDep, _: Operator, correlation_ids: list[str]) -> Response:
    """For billing, which finds the author of a correction from the correlation ids of its journals."""
    with runtime.database.transaction() as tx:
        return Response(pack(store.load_correlated_entries(tx, correlation_ids)), media_type=ARROW)
