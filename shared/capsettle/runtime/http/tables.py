"""The routes of the input tables that a service owns: submit, withdraw and list."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.access import Principal
from capsettle.contracts.columns import Table, Writers
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import TABLES
from capsettle.formats import balancing_ratios
from capsettle.rules.case import Case
from capsettle.rules.portfolio.registrations import registrations_in_force
from capsettle.runtime.edits import Change, WithdrawalScope
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import UPLOAD_SCHEMA, Caller, RuntimeDep, writer_of
from capsettle.runtime.http.listing import Listing, Span, page_of
from capsettle.runtime.http.previews import PREVIEWABLE
from capsettle.runtime.http.uploads import Merge, UploadDep, UploadedFile, record_parsing
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Runtime
from capsettle.runtime.status import admit
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import apply_once
from capsettle.runtime.transaction import Transaction

Version = Annotated[
    int | None, Query(ge=1, le=10**15, description="Your own version of these facts; the highest wins.")
]
Only = Annotated[
    list[WithdrawalScope] | None,
    Query(description="For registrations: remove only the rows' sites, or the years of their `first_day`."),
]


def table_routes(owner: str, owned: OwnedTables, *, own_routes: Collection[Table] = ()) -> APIRouter:
    """For each table of this service, except those for which it has its `own_routes`."""
    router = APIRouter(prefix="/v1", tags=["Inputs"])
    for table in TABLES.values():
        if table.owner != owner or table in own_routes:
            continue
        if table.writable_by is not Writers.OPERATOR:
            raise TypeError(f"{table.name} needs its own routes, which check whose rows a participant sends")
        _add_submit(router, table, owned)
        _add_withdraw(router, table, owned)
        _add_list(router, table)
    return router


def _add_submit(router: APIRouter, table: Table, owned: OwnedTables) -> None:
    fact = ", ".join(table.key) + (" in the Delivery Year of its first_day" if table.yearly else "")

    @router.post(
        f"/{table.name}",
        name=f"submit_{table.name}",
        description=f"Each row replaces what is stored under its {fact}.",
        openapi_extra=UPLOAD_SCHEMA,
        dependencies=[writer_of(table), PREVIEWABLE],
    )
    def submit(
        runtime: RuntimeDep, sender: Caller, sent: UploadDep, version: Version = None, merge: Merge = False
    ) -> Receipt:
        return _apply_upload(runtime, owned, sender, sent, Change(table, table.empty(), version, merge=merge))


def _add_withdraw(router: APIRouter, table: Table, owned: OwnedTables) -> None:
    @router.post(
        f"/{table.name}/withdrawals",
        name=f"withdraw_{table.name}",
        description=f"Each row removes what is stored under its {', '.join(table.key)}.",
        openapi_extra=UPLOAD_SCHEMA,
        dependencies=[writer_of(table), PREVIEWABLE],
    )
    def withdraw(
        runtime: RuntimeDep, sender: Caller, sent: UploadDep, version: Version = None, only: Only = None
    ) -> Receipt:
        if only and not table.yearly:
            raise RefusedError(422, "only a registration can be withdrawn by site or by year")
        change = Change(table, table.empty(), version, withdraw=True, only=sorted(set(only or ())))
        return _apply_upload(runtime, owned, sender, sent, change)


def _apply_upload(
    runtime: Runtime, owned: OwnedTables, sender: Principal, sent: UploadedFile, request: Change
) -> Receipt:
    """`request` says what to do, and the file supplies its rows."""
    admit(runtime)
    table, parsed = request.table, sent.read(request.table)
    change = replace(request, rows=parsed.tables[table.name])
    # An option is a term only if it is used, so that a retry matches a digest stored by any release.
    options = [*(["merge"] if change.merge else []), *change.only]
    submission = sent.submission(sender, table, change.version, change.withdraw, *options)

    def submit(tx: Transaction) -> Receipt:
        facts.lock(tx)  # before the submission gets its number, by which history is ordered

        def store(number: int, receipt: Receipt) -> None:
            record_parsing(tx, number, parsed, receipt)
            owned.change(runtime, tx, _completed(runtime, tx, change, parsed.format), number, receipt)
            if change.withdraw:
                tx.audit(sender, f"withdraw_{table.name}", f"{submission.id}: {receipt.removed:,} rows")

        return apply_once(tx, submission, store)

    return runtime.database.run(submit)


def _completed(runtime: Runtime, tx: Transaction, change: Change, file_format: str) -> Change:
    """The change with the stored values of any column that its file's format cannot hold."""
    if file_format != balancing_ratios.FORMAT:
        return change
    published = runtime.facts.reference(tx).case.published
    return replace(change, rows=balancing_ratios.with_credit_rates(change.rows, published))


def _add_list(router: APIRouter, table: Table) -> None:
    page = page_of(table.name.title().replace("_", ""), table.schema)

    @router.get(f"/{table.name}", name=f"list_{table.name}", response_model=page)
    def list_rows(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
        start, end = span.bounds
        with runtime.database.transaction() as tx:
            reference = runtime.facts.reference(tx)
            if table.is_interval_data:
                rows = facts.load_window(tx, table, start, end)
            else:
                rows = reference.rows_as_sent(table)
        if "start" in table.schema:
            reaches = (
                pl.col("end").gt(start).fill_null(True) if "end" in table.schema else pl.col("start") >= start
            )
            rows = rows.filter(reaches, pl.col("start") < end)
        own = _visible_rows(table, rows, reference.case, caller.participant)
        return listing.answer(table.name, own.sort(*table.key, pl.exclude(table.key)))


def _visible_rows(table: Table, rows: pl.DataFrame, case: Case, participant: str | None) -> pl.DataFrame:
    """A registration's row is listed as it was sent, to those who sell on the days that it is in force."""
    if not table.yearly or participant is None:
        return table.visible_rows(rows, case, participant)
    in_force = registrations_in_force(rows.with_columns(_as_sent="last_day"))
    return table.visible_rows(in_force, case, participant).with_columns(last_day="_as_sent").drop("_as_sent")
