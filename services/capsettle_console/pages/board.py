"""The board: for all that a visitor sees, for one event, or for one seller."""

import asyncio
from collections.abc import Awaitable
from datetime import datetime
from typing import Any, Literal

import polars as pl
from fastapi import Request, Response

from capsettle.rules.calendar import (
    INTERVAL,
    INTERVALS_PER_HOUR,
    delivery_year,
    eastern_day,
    floor_to,
    year_name,
)
from capsettle.rules.limits import account
from capsettle.rules.no_data import with_measured_charge
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.figures import standing
from capsettle_console.pages.figures.calls import call_list
from capsettle_console.pages.figures.charts import performance_chart
from capsettle_console.pages.figures.projection import further_cents
from capsettle_console.pages.notices import notices
from capsettle_console.pages.rendering import PageNumber, page_router, paged, render
from capsettle_console.pages.view import View, Viewed

router = page_router()


@router.get("/")
async def board(
    request: Request, view: Viewed, group: Literal["demand", "supply"] | None = None, page: PageNumber = 1
) -> Response:
    warnings, postings, alerts, figures = await asyncio.gather(
        notices(view.visitor),
        view.visitor.rows("/v1/postings", start=view.now, end=view.now + INTERVAL),
        _if_reachable(view.visitor.rows("/v1/alerts", state="active", participant=view.seller)),
        _figures(view, group, page),
    )
    if view.episode is None:
        figures["has_resources"] = not (await view.visitor.rows("/v1/resources")).is_empty()
    template = "board" if view.episode else "quiet"
    alerted = None if alerts is None else alerts.to_dicts()
    drills = postings.filter(pl.col("cancelled").is_null(), effect="drill")["type"].unique().sort().to_list()
    return await render(
        request, template, view=view, notices=warnings, drills=drills, alerts=alerted, **figures
    )


async def _if_reachable(rows: Awaitable[pl.DataFrame]) -> pl.DataFrame | None:
    """One service that is down must not take the whole board with it."""
    try:
        return await rows
    except RefusedError as error:
        if error.status != 503:
            raise
        return None


async def _figures(view: View, group: str | None, page: int) -> dict[str, Any]:
    if view.episode is None:
        return {}
    everything = standing.as_of(await view.results("/v1/performance/sellers"), view.now)
    groups = {
        name: rows for name, within in standing.GROUPS.items() if (rows := everything.filter(within)).height
    }
    if not groups:
        return {"groups": {}}
    group = group if group in groups else next(iter(groups))
    sellers, intervals = groups[group], standing.by_interval(groups[group])
    latest, (at, why) = standing.latest_reported(intervals, view.now), view.focus(intervals)
    resources, stop_loss, sites = await asyncio.gather(
        _resources(view, at, group),
        _stop_loss(view, at),
        _if_reachable(view.results_at("/v1/sites/worst", at)),
    )
    further = pl.DataFrame(schema={"seller": pl.String, "further_cents": pl.Int64})
    if latest and view.shown.state != "ended":
        basis = resources if view.seller or at == latest else await _resources(view, latest, group)
        further = further_cents(sellers, basis.filter(start=latest), stop_loss, latest)
    accounts = stop_loss.join(resources.select("seller", account()), on=["seller", "account"], how="semi")
    if view.seller or view.visitor.principal.participant:
        rows = standing.totals(resources.with_columns(account()), at, "resource", "seller", "type", "account")
        rows = rows.join(accounts, on=["seller", "account"], how="left", maintain_order="left")
    else:
        rows = standing.totals(sellers, at, "seller").join(
            further, on="seller", how="left", maintain_order="left"
        )
        rows = rows.join(
            accounts.unique("seller", keep="first"), on="seller", how="left", maintain_order="left"
        )
    last_cents = intervals.filter(pl.col("start").eq_missing(latest))["firm_cents"].sum()
    return {
        "groups": {name: _headline(view, each) for name, each in groups.items()},
        "group": group,
        "at": at,
        "why": why,
        "latest": latest,
        "is_stale": latest and intervals.filter("ended", pl.col("start") > latest).height > 1,
        "further_cents": further["further_cents"].sum(),
        "hourly_cents": last_cents * INTERVALS_PER_HOUR,
        "accounts": accounts.head(1).to_dicts(),
        "chart": performance_chart(intervals, view.shown.start, view.end, is_demand=group == "demand"),
        "calls": call_list(
            resources.filter(pl.col("start").eq_missing(at)), sites, is_demand=group == "demand"
        ),
        "table": paged(rows, page),
        "flags": sorted(resources["flags"].str.split(";").explode().drop_nulls().unique()),
    }


def _headline(view: View, rows: pl.DataFrame) -> dict[str, Any]:
    return standing.totals(rows, view.focus(standing.by_interval(rows))[0]).row(0, named=True)


async def _resources(view: View, at: datetime | None, group: str) -> pl.DataFrame:
    """Only a seller's own page reads every interval: for the board, one is enough and costs far less."""
    rows = await (view.results("/v1/performance") if view.seller else view.results_at("/v1/performance", at))
    return standing.as_of(with_measured_charge(rows), view.now).filter(standing.GROUPS[group])


async def _stop_loss(view: View, at: datetime | None) -> pl.DataFrame:
    """The fullest account first."""
    rows = await view.visitor.rows("/v1/stop-loss", seller=view.seller, end=floor_to(view.now, INTERVAL))
    year = year_name(delivery_year(eastern_day(at or view.shown.start)))
    used = (pl.col("used_cents") / pl.col("limit_cents")).fill_nan(0)
    return rows.filter(delivery_year=year).sort(-used, "seller", "account")
