"""The board's figures, from listings whose size does not grow with the number of sites."""

import asyncio
from datetime import datetime
from typing import Any, Literal

import polars as pl

from capsettle.rules import calendar
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.price.stop_loss import ACCOUNT, account
from capsettle_console.pages.figures import standing
from capsettle_console.pages.figures.calls import call_list
from capsettle_console.pages.figures.charts import performance_chart
from capsettle_console.pages.figures.projection import FURTHER, further_cents
from capsettle_console.pages.rendering import paged
from capsettle_console.pages.view import View, if_reachable

Group = Literal["demand", "supply"]


async def board_figures(view: View, wanted: Group | None, page: int) -> dict[str, Any]:
    """For one group at a time, since a generator's hundreds of MW would hide a provider's few."""
    groups = await _groups(view) if view.episode else {}
    if not groups:
        return {"groups": {}}
    group = wanted if wanted and wanted in groups else next(iter(groups))
    sellers, is_demand = groups[group], group == "demand"
    intervals = standing.by_interval(sellers)
    latest, (at, why) = standing.latest_reported(intervals, view.now), view.focus(intervals)
    resources, stop_loss, sites = await asyncio.gather(
        _resources(view, at, group),
        _stop_loss(view, at),
        if_reachable(view.results_at("/v1/sites/worst", at if is_demand else None)),
    )
    further = FURTHER.to_frame()
    if latest and view.shown.state != "ended":
        basis = resources if view.seller or at == latest else await _resources(view, latest, group)
        further = further_cents(sellers, basis.filter(start=latest), stop_loss, latest)
    accounts = stop_loss.join(resources, on=ACCOUNT, how="semi", maintain_order="left")
    span = (view.shown.start, view.end) if is_demand else _own_span(intervals)
    return {
        "groups": {name: _headline(view, rows) for name, rows in groups.items()},
        "group": group,
        "at": at,
        "why": why,
        "latest": latest,
        "is_stale": latest and intervals.filter("ended", pl.col("start") > latest).height > 1,
        "further_cents": further["further_cents"].sum(),
        "hourly_cents": _during(intervals, latest)["firm_cents"].sum() * calendar.INTERVALS_PER_HOUR,
        "accounts": accounts.head(1).to_dicts(),
        "chart": performance_chart(intervals, *span, is_demand=is_demand),
        "calls": call_list(_during(resources, at), sites, is_demand=is_demand),
        "table": paged(_table(view, at, sellers, resources, accounts, further), page),
        "flags": sorted(
            {flag for flags in resources["flags"].drop_nulls().unique() for flag in flags.split(";")}
        ),
    }


async def _groups(view: View) -> dict[str, pl.DataFrame]:
    rows = standing.as_of(await view.results("/v1/performance/sellers"), view.now)
    return {name: own for name, within in standing.GROUPS.items() if (own := rows.filter(within)).height}


async def _resources(view: View, at: datetime | None, group: str) -> pl.DataFrame:
    """Only a seller's own page reads every interval: for the board, one is enough and costs far less."""
    rows = await (view.results("/v1/performance") if view.seller else view.results_at("/v1/performance", at))
    return (
        standing.as_of(with_measured_charge(rows), view.now)
        .filter(standing.GROUPS[group])
        .with_columns(account())
    )


async def _stop_loss(view: View, at: datetime | None) -> pl.DataFrame:
    """The fullest account first."""
    end = calendar.floor_to(view.now, calendar.INTERVAL)
    rows = await view.visitor.rows("/v1/stop-loss", seller=view.seller, end=end)
    year = calendar.delivery_year(calendar.eastern_day(at or view.shown.start))
    used = (pl.col("used_cents") / pl.col("limit_cents")).fill_nan(0)
    return rows.filter(delivery_year=calendar.year_name(year)).sort(-used, *ACCOUNT)


def _headline(view: View, rows: pl.DataFrame) -> dict[str, Any]:
    return standing.totals(rows, view.focus(standing.by_interval(rows))[0]).row(0, named=True)


def _table(
    view: View,
    at: datetime | None,
    sellers: pl.DataFrame,
    resources: pl.DataFrame,
    accounts: pl.DataFrame,
    further: pl.DataFrame,
) -> pl.DataFrame:
    if view.seller or view.visitor.principal.participant:
        rows = standing.totals(resources, at, "resource", *ACCOUNT)
        return rows.join(accounts, on=ACCOUNT, how="left", maintain_order="left")
    rows = standing.totals(sellers, at, "seller").join(
        further, on="seller", how="left", maintain_order="left"
    )
    return rows.join(accounts.unique("seller", keep="first"), on="seller", how="left", maintain_order="left")


def _during(rows: pl.DataFrame, start: datetime | None) -> pl.DataFrame:
    return rows.filter(pl.col("start").eq_missing(start))


def _own_span(intervals: pl.DataFrame) -> tuple[datetime, datetime]:
    return intervals.item(0, "start"), intervals.item(-1, "start") + calendar.INTERVAL
