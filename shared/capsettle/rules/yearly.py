"""Results that are neither MW of an interval nor money: they need a whole Delivery Year."""

import polars as pl

from capsettle.rules.case import Case
from capsettle.rules.further.frr import frr_obligations
from capsettle.rules.further.retroactive import retroactive_requests


def yearly_tables(case: Case, performance: pl.DataFrame, year: int) -> dict[str, pl.DataFrame]:
    """By name, from all of the year's `PERFORMANCE` rows. A table with no rows is left out."""
    tables = {
        "frr_obligations": frr_obligations(case, performance, year),
        "replacement_requests": retroactive_requests(case, performance, year),
    }
    return {name: rows for name, rows in tables.items() if rows.height}
