"""Who may see a row. An operator sees every row, and a participant those whose audience it is in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date
from typing import Literal

import polars as pl

from capsettle.contracts.periods import Days, Period
from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import unit_meters

Asset = Literal["resource", "registration", "meter"]

_FIRST, _LAST = pl.col("first_day"), pl.col("last_day")


class Audience(ABC):
    def visible_rows(
        self, rows: pl.DataFrame, case: Case, participant: str | None, period: Period
    ) -> pl.DataFrame:
        """The rows that a participant may see, in their order; all of them if there is no participant."""
        return rows if participant is None else self._filter(rows, case, participant, period)

    @abstractmethod
    def _filter(self, rows: pl.DataFrame, case: Case, participant: str, period: Period) -> pl.DataFrame: ...


@dataclass(frozen=True)
class Everyone(Audience):
    """For what PJM publishes."""

    def _filter(self, rows: pl.DataFrame, case: Case, participant: str, period: Period) -> pl.DataFrame:
        return rows


@dataclass(frozen=True)
class NamedIn(Audience):
    """The participant that the column names. A row that names none is for operators alone."""

    column: str

    def _filter(self, rows: pl.DataFrame, case: Case, participant: str, period: Period) -> pl.DataFrame:
        return rows.filter(pl.col(self.column) == participant)


@dataclass(frozen=True)
class SellersOf(Audience):
    """Whoever sells the row's resource, registration or meter at some time in the row's period."""

    asset: Asset
    public_if_blank: bool = False  # a row that names no asset is for everyone, and not for operators alone

    def _filter(self, rows: pl.DataFrame, case: Case, participant: str, period: Period) -> pl.DataFrame:
        key = [self.asset, "_first", "_last"]
        dated = rows.with_columns(_first=period.first_day(), _last=period.last_day())
        own = (
            dated.select(key)
            .unique()
            .join(tenures(case, self.asset).filter(seller=participant), on=self.asset)
            .filter(pl.col("_first") <= _LAST, pl.col("_last") >= _FIRST)
            .select(*key, _own=True)
            .unique()
        )
        is_public = pl.col(self.asset).is_null() & self.public_if_blank
        marked = dated.join(own, on=key, how="left", maintain_order="left")
        return marked.filter(pl.col("_own").is_not_null() | is_public).select(rows.columns)


def tenures(case: Case, asset: Asset) -> pl.DataFrame:
    """Each asset with each `seller` that it belongs to, from `first_day` through `last_day`."""
    committed = case.commitments.select("resource", "seller", _FIRST, _LAST)
    if asset == "resource":
        return _fill_gaps(committed, asset)
    links = case.registrations.select(asset, "resource", since=Days().first_day(), through=Days().last_day())
    if asset == "meter":
        links = pl.concat([links, unit_meters(case)], how="diagonal")
    links = links.unique().with_row_index("link")
    sold = _while_linked(links, committed)
    # A registration can come before its year's commitments. It is then the resource's latest seller's, unless
    # someone really sells the site in those days.
    expected = _while_linked(links.join(sold, on="link", how="anti"), _fill_gaps(committed, "resource"))
    taken = expected.join(sold, on=asset, suffix="_sold").filter(
        _FIRST.le(pl.col("last_day_sold")), _LAST.ge(pl.col("first_day_sold"))
    )
    return _fill_gaps(pl.concat([sold, expected.join(taken, on="link", how="anti")]), asset)


def _while_linked(links: pl.DataFrame, sellers: pl.DataFrame) -> pl.DataFrame:
    """Each link with its resource's sellers, for the days that the two have in common."""
    return (
        links.join(sellers, on="resource")
        .with_columns(
            first_day=pl.max_horizontal(_FIRST, "since"), last_day=pl.min_horizontal(_LAST, "through")
        )
        .filter(_FIRST <= _LAST)
    )


def _fill_gaps(spans: pl.DataFrame, asset: Asset) -> pl.DataFrame:
    """Give each day that has no seller to the next seller, and the days after the last one to that one.

    So a provider sees a site's history from before it signed the site up, and next year's rows before next
    year's commitments are in. A seller that has been succeeded sees nothing later than its own days.
    """
    earlier = (
        spans.group_by(asset, "first_day")
        .agg(_LAST.max())
        .sort("first_day")
        .select(asset, "first_day", covered_through=_LAST.cum_max().shift().over(asset))
    )
    covered = pl.col("covered_through")
    return spans.join(earlier, on=[asset, "first_day"]).select(
        asset,
        "seller",
        first_day=pl.when(covered.is_null())
        .then(date.min)
        .when(covered < _FIRST)
        .then(covered + pl.duration(days=1))
        .otherwise(_FIRST),
        last_day=pl.when(_LAST.eq(_LAST.max().over(asset))).then(date.max).otherwise(_LAST),
    )
