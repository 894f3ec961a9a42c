"""Results that need a whole Delivery Year, calculated when they are asked for."""

import polars as pl

from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.frames import stack
from capsettle.rules.settlement import yearly_tables
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity
from capsettle_billing.pricing import year_keys


def tables(runtime: Runtime, tx: Transaction) -> dict[str, pl.DataFrame]:
    """By name, with the rows of every year."""
    case, found = runtime.facts.reference(tx).case, dict[str, list[pl.DataFrame]]()
    for year in tx.execute("SELECT year FROM stop_loss_years ORDER BY year").scalars().all():
        performance = list(snapshots.rows_of(tx, IntervalAssessed, "performance", *year_keys(year)))
        for name, rows in yearly_tables(case, stack(performance, PERFORMANCE), year).items():
            found.setdefault(name, []).append(rows)
    return {name: pl.concat(parts) for name, parts in found.items()} | capacity.stored(tx).tables()
