"""Delivery Year parameters, which an area inherits from its parent."""

from collections.abc import Iterable
from decimal import Decimal

import polars as pl

from capsettle.rules.areas import AREAS, lineage
from capsettle.rules.calendar import year_name
from capsettle.rules.exact import EXACT


class MissingParameterError(LookupError):
    """A rule needs a parameter that neither the area nor any area above it has."""

    def __init__(self, name: str, year: int, area: str) -> None:
        where = " or ".join(lineage(area))
        super().__init__(f"no {name} is given for Delivery Year {year_name(year)} in {where}")
        self.name = name


class Parameters:
    """One Delivery Year's parameters."""

    def __init__(self, table: pl.DataFrame, year: int) -> None:
        rows = table.filter(pl.col("delivery_year") == year_name(year))
        self.year = year
        self._by_area = {row["area"]: row for row in rows.iter_rows(named=True)}

    def find(self, name: str, area: str) -> Decimal | None:
        values = (self._by_area[above][name] for above in lineage(area) if above in self._by_area)
        return next((value for value in values if value is not None), None)

    def given_for(self, name: str, area: str) -> str | None:
        """The area whose row `find` takes the value from."""
        given = (above for above in lineage(area) if self._by_area.get(above, {}).get(name) is not None)
        return next(given, None)

    def require(self, name: str, areas: Iterable[str]) -> None:
        for area in sorted(set(areas)):
            if self.find(name, area) is None:
                raise MissingParameterError(name, self.year, area)

    def of_area(self, name: str) -> pl.Expr:
        """The value for each row's `area`; null where there is none, so `require` it first."""
        values = pl.Series([self.find(name, area) for area in AREAS], dtype=EXACT)
        return pl.col("area").replace_strict(list(AREAS), values, return_dtype=EXACT)


def with_parameters(rows: pl.DataFrame, parameters: Parameters, *names: str) -> pl.DataFrame:
    """A column for each parameter, which every row's area must have."""
    for name in names:
        parameters.require(name, rows["area"].unique())
    return rows.with_columns(parameters.of_area(name).alias(name) for name in names)
