"""The routes of the input tables that a service owns: submit, withdraw and list."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.columns import Table
from capsettle.contracts.ownership import PUBLIC_TABLES, visible
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.runtime import facts
from capsettle.runtime.fact_rows import is_interval_data
from capsettle.runtime.http.access import UPLOAD_SCHEMA, Caller, Operator, Running
from capsettle.runtime.http.intake import Sent, note_reading_of
from capsettle.runtime.http.listing import Listing, Page, Span
from capsettle.runtime.owned_tables import Change, OwnedTables
from capsettle.runtime.status import admit
from capsettle.runtime.submissions import once
from capsettle.runtime.transaction import Transaction

Version = Annotated[
    int | None, Query(ge=1, le=10**15, description="Your own version of these facts; the highest wins.")
]


def table_routes(owner: str, owned: OwnedTables) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["Inputs"])
    for table in TABLES.values():
        if table.owner == owner and table is not READINGS:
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
    )
    def change(runtime: Running, operator: Operator, sent: Sent, version: Version = None) -> Receipt:
        admit(runtime)
        parsed = sent.read(table)
        asked = Change(table, parsed.tables[table.name], version, withdraw)
        submission = sent.submission(operator, table, version, withdraw)

        def submit(tx: Transaction) -> Receipt:
            def store(number: int, receipt: Receipt) -> None:
                note_reading_of(parsed, receipt)
                owned.change(runtime, tx, asked, number, receipt)
                if withdraw:
                    tx.audit(
                        operator, f"withdraw_{table.name}", f"{submission.id}: {receipt.corrected:,} rows"
                    )

            return once(tx, submission, store)

        return runtime.database.run(submit)


def _add_list(router: APIRouter, table: Table) -> None:
    @router.get(f"/{table.name}", name=f"list_{table.name}", response_model=Page)
    def rows(runtime: Running, caller: Caller, listing: Listing, span: Span) -> Response:
        with runtime.database.transaction() as tx:
            case = runtime.facts.reference(tx).case
            found = (
                facts.during(tx, table, *span.bounds)
                if is_interval_data(table)
                else getattr(case, table.name)
            )
        if "start" in table.schema:
            start, end = span.bounds
            reaches = (
                pl.col("end").gt(start).fill_null(True) if "end" in table.schema else pl.col("start") >= start
            )
            found = found.filter(reaches, pl.col("start") < end)
        if table.name not in PUBLIC_TABLES:
            found = visible(found, case, caller.participant)
        return listing.answer(table.name, found.sort(*table.key, pl.exclude(table.key)))
