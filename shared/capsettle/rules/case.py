"""Everything that a settlement is calculated from."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

Scope = Literal["market", "portfolio"]


@dataclass(frozen=True)
class Case:
    """A frame per input table, with the columns and types of `capsettle.contracts.tables`."""

    parameters: pl.DataFrame
    resources: pl.DataFrame
    commitments: pl.DataFrame
    registrations: pl.DataFrame  # as `registrations_in_force` gives them
    actions: pl.DataFrame
    dispatches: pl.DataFrame
    readings: pl.DataFrame
    operations: pl.DataFrame
    prices: pl.DataFrame
    obligations: pl.DataFrame
    published: pl.DataFrame
    positions: pl.DataFrame
    rating_tests: pl.DataFrame
    prd_transfers: pl.DataFrame
    peak_loads: pl.DataFrame
    winter_peak_days: pl.DataFrame
    winter_loads: pl.DataFrame
    replacements: pl.DataFrame
    substitutions: pl.DataFrame
    maintenance_outages: pl.DataFrame
    units: pl.DataFrame
    schedules: pl.DataFrame
    auction_sales: pl.DataFrame
    collections: pl.DataFrame
    instalments: pl.DataFrame
    # A Delivery Year whose dated rules apply in place of each event's own. Parameters stay the event's.
    rules_year: int | None = None
