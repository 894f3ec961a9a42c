"""The routes of the input tables that a service owns: submit, withdraw and list."""

from collections.abc import Collection
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.columns import Table, Writers
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import TABLES
from capsettle.runtime.http.access import UPLOAD_SCHEMA, Caller, RuntimeDep, writer_of
from capsettle.runtime.http.listing import Listing, Span, page_of
from capsettle.runtime.http.uploads import UploadDep, record_parsing
from capsettle.runtime.owned_tables import Change, OwnedTables
from capsettle.runtime.status import admit
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import apply_once
from capsettle.runtime.transaction import Transaction

Version = Annotated[
    int | None, Query(ge=1, le=10**15, description="Your own version of these facts; the highest wins.")
]


def table_routes(owner: str, owned: OwnedTables, *, own_routes: Collection[Table] = ()) -> APIRouter:
    """For each table of this service, except those for which it has its `own_routes`."""
    router = APIRouter(prefix="/v1", tags=["Inputs"])
    for table in TABLES.values():
        if table.owner != owner or table in own_routes:
            continue
        if table.writable_by is not Writers.OPERATOR:
            raise TypeError(f"{table.name} needs its own routes, which check whose rows a participant sends")
        _add_change(router, table, owned, withdraw=False)
        _add_change(router, table, owned, withdraw=True)
        _add_list(router, table)
    return router


def _add_change(router: APIRouter, table: Table, owned: OwnedTables, *, withdraw: bool) -> None:
    verb = "withdraw" if withdraw else "submit"
    effect = "removes" if withdraw else "replaces"

    @router.post(
        f"/{table.name}/withdrawals" if withdraw else f"/{table.name}",
        name=f"{verb}_{table.name}",
        description=f"Each row {effect} what is held under its {', '.join(table.key)}.",
        openapi_extra=UPLOAD_SCHEMA,
        dependencies=[writer_of(table)],
    )
    def change(runtime: RuntimeDep, sender: Caller, sent: UploadDep, version: Version = None) -> Receipt:
        admit(runtime)
        parsed = sent.read(table)
        asked = Change(table, parsed.tables[table.name], version, withdraw)
        submission = sent.submission(sender, table, version, withdraw)

        def submit(tx: Transaction) -> Receipt:
            facts.lock(tx)  # before the submission gets its number, by which history is ordered

            def store(number: int, receipt: Receipt) -> None:
                record_parsing(tx, number, parsed, receipt)
                owned.change(runtime, tx, asked, number, receipt)
                if withdraw:
                    tx.audit(sender, f"withdraw_{table.name}", f"{submission.id}: {receipt.corrected:,} rows")

            return apply_once(tx, submission, store)

        return runtime.database.run(submit)


def _add_list(router: APIRouter, table: Table) -> None:
    page = page_of(table.name.title().replace("_", ""), table.schema)

    @router.get(f"/{table.name}", name=f"list_{table.name}", response_model=page)
    def list_rows(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
        start, end = span.bounds
        with runtime.database.transaction() as tx:
            case = runtime.facts.reference(tx).case
            if table.is_interval_data:
                rows = facts.load_window(tx, table, start, end)
            else:
                rows = getattr(case, table.name)
        if "start" in table.schema:
            reaches = (
                pl.col("end").gt(start).fill_null(True) if "end" in table.schema else pl.col("start") >= start
            )
            rows = rows.filter(reaches, pl.col("start") < end)
        own = table.visible_rows(rows, case, caller.participant)
        return listing.answer(table.name, own.sort(*table.key, pl.exclude(table.key)))
