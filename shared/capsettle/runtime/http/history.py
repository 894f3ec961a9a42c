"""An owner's part in `/v1/changes`, `/v1/history` and `/v1/undos`. The console finds the owner."""

import uuid
from collections.abc import Mapping
from typing import Annotated, Protocol

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import Finding
from capsettle.contracts.receipts import CHANGES, ChangeKind, Receipt
from capsettle.contracts.tables import TABLES
from capsettle.formats.values import read_assignments
from capsettle.runtime import history
from capsettle.runtime.changes import join_listings
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep, Writer
from capsettle.runtime.http.listing import Listing, Span
from capsettle.runtime.http.uploads import IdempotencyKey
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Runtime
from capsettle.runtime.status import admit
from capsettle.runtime.store import facts, receipts
from capsettle.runtime.store.receipts import StoredSubmission
from capsettle.runtime.submissions import Submission, apply_once
from capsettle.runtime.transaction import Transaction

Where = Annotated[
    list[str] | None, Query(description="`COLUMN=VALUE`: only rows that had or have it. May be repeated.")
]


class ChangeLog(Protocol):
    """How a table's past submissions are listed and undone. `OwnedTables` does it for those stored as facts.

    The caller is the submission's sender, or may see everyone's data.
    """

    def list_changes(
        self, runtime: Runtime, tx: Transaction, caller: Principal, original: StoredSubmission
    ) -> pl.DataFrame:
        """`CHANGES`, except the rejected rows, which `submissions.save_rejections` has stored."""

    def undo(
        self,
        runtime: Runtime,
        tx: Transaction,
        caller: Principal,
        original: StoredSubmission,
        number: int,
        receipt: Receipt,
    ) -> None:
        """Put back what `original` changed, as submission `number`. Raises a 409 if that cannot be done."""


def history_routes(owned: OwnedTables, other_tables: Mapping[str, ChangeLog] | None = None) -> APIRouter:
    """`other_tables` is for the service's tables that are not stored as facts, by name."""
    router = APIRouter(prefix="/internal", include_in_schema=False)

    def change_log_of(original: StoredSubmission) -> ChangeLog:
        name = original.receipt.table
        if other_tables and name in other_tables:
            return other_tables[name]
        return owned

    @router.get("/changes")
    def list_changes(
        runtime: RuntimeDep, caller: Caller, listing: Listing, submission: str, sender: str
    ) -> Response:
        with runtime.database.transaction() as tx:
            original = _find_submission(tx, caller, sender, submission)
            stored = change_log_of(original).list_changes(runtime, tx, caller, original)
            rejected = receipts.load_rejections(tx, original.number)
        if rejected.is_empty() and original.receipt.rejected:
            rejected = _problems_as_rejections(original.receipt.problems)
        return listing.answer("changes", join_listings(stored, rejected))

    @router.get("/history")
    def list_history(
        runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, table: str, where: Where = None
    ) -> Response:
        values = read_assignments(where or [], TABLES[table])
        with runtime.database.transaction() as tx:
            case = runtime.facts.reference(tx).case
            rows = history.list_history(tx, TABLES[table], case, caller.participant, span.bounds, values)
        return listing.answer("history", rows)

    @router.post("/undos")
    def undo(
        runtime: RuntimeDep,
        caller: Writer,
        submission: str,
        sender: str,
        idempotency_key: IdempotencyKey = None,
    ) -> Receipt:
        admit(runtime)
        undo_id = idempotency_key or uuid.uuid4().hex

        def submit(tx: Transaction) -> Receipt:
            facts.lock(tx)
            original = _find_submission(tx, caller, sender, submission)

            def store(number: int, receipt: Receipt) -> None:
                receipt.undoes = submission
                change_log_of(original).undo(runtime, tx, caller, original, number, receipt)
                tx.audit(caller, f"undo_{receipt.table}", f"{undo_id}: undoes {submission}")

            content = f"undo {original.number}".encode()
            return apply_once(tx, Submission(undo_id, caller, original.receipt.table, content), store)

        return runtime.database.run(submit)

    return router


def _find_submission(tx: Transaction, caller: Principal, sender: str, submission: str) -> StoredSubmission:
    found = receipts.find(tx, sender, submission) if caller.participant in (None, sender) else None
    if found is None:
        raise RefusedError(404, "there is no receipt with that id")
    return found


def _problems_as_rejections(problems: list[Finding]) -> pl.DataFrame:
    """For a submission whose rejected rows were not stored: its receipt has the causes of the first ones."""
    rows = [{"change": ChangeKind.REJECTED.value, "row": one.row, "detail": one.message} for one in problems]
    return pl.DataFrame(rows, CHANGES)
