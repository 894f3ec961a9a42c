"""Results that are neither MW of an interval nor money: they need a whole Delivery Year."""

import polars as pl

from capsettle.rules.case import Case


def yearly_tables(case: Case, performance: pl.DataFrame, year: int) -> dict[str, pl.DataFrame]:
    """By name, from all of the year's `PERFORMANCE` rows. A table with no rows is left out."""
    return {}
