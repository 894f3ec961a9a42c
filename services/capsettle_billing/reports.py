"""The reports of `/v1/reports`: result tables that cover whole Delivery Years.

To add one, have `yearly_tables` or `CapacityYear.tables` in the rules return it, and declare it in `REPORTS`.
"""

from collections import defaultdict
from dataclasses import dataclass

import polars as pl

from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.retroactive_replacements import REQUESTS
from capsettle.rules.capacity.dr_tests.outcomes import TESTS
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.frames import stack
from capsettle.rules.price.frr import FRR_OBLIGATIONS
from capsettle.rules.settlement import yearly_tables
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing.pricing import year_keys
from capsettle_billing.store import daily_charges, intervals


@dataclass(frozen=True)
class Report:
    schema: pl.Schema
    owner_column: str  # a participant sees only the rows that name it here

    def visible_rows(self, rows: pl.DataFrame, participant: str | None) -> pl.DataFrame:
        return rows if participant is None else rows.filter(pl.col(self.owner_column) == participant)


REPORTS = {
    "capacity": Report(WORKINGS, owner_column="participant"),
    "tests": Report(TESTS, owner_column="seller"),
    "frr_obligations": Report(FRR_OBLIGATIONS, owner_column="seller"),
    "replacement_requests": Report(REQUESTS, owner_column="seller"),
}


def load_reports(runtime: Runtime, tx: Transaction, participant: str | None) -> dict[str, pl.DataFrame]:
    """By name, each report in which the participant may see any row. With no participant, every row."""
    tables = _calculate_yearly_tables(runtime, tx) | daily_charges.load_posted(tx).tables()
    if undeclared := sorted(tables.keys() - REPORTS.keys()):
        raise LookupError(f"not declared in REPORTS: {', '.join(undeclared)}")
    visible = {name: REPORTS[name].visible_rows(rows, participant) for name, rows in tables.items()}
    return {name: rows for name, rows in visible.items() if rows.height}


def _calculate_yearly_tables(runtime: Runtime, tx: Transaction) -> dict[str, pl.DataFrame]:
    """These need all of a year's intervals, so they are calculated on request and not stored."""
    case = runtime.facts.reference(tx).case
    by_name: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
    for year in intervals.list_priced_years(tx):
        performance = list(snapshots.rows_of(tx, IntervalAssessed, "performance", *year_keys(year)))
        for name, rows in yearly_tables(case, stack(performance, PERFORMANCE), year).items():
            by_name[name].append(rows)
    return {name: pl.concat(years) for name, years in by_name.items()}
