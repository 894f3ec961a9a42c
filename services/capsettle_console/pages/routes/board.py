"""The board: for all that a user may see, for one event, or for one seller.

It uses only listings whose size does not grow with the number of sites.
"""

import asyncio
from datetime import datetime
from typing import Any, Literal

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.status import ServiceStatus
from capsettle.rules import calendar
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.price.stop_loss import ACCOUNT, account
from capsettle_console.pages.figures import performance
from capsettle_console.pages.figures.call_list import build_call_list
from capsettle_console.pages.figures.charts import performance_chart
from capsettle_console.pages.figures.projection import REMAINING_CHARGES, project_remaining_charges
from capsettle_console.pages.page_context import unless_unavailable
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, render
from capsettle_console.pages.selection import Selection, SelectionDep

router = page_router()

# The board shows one group at a time, since a generator's hundreds of MW would hide a provider's few.
Group = Literal["demand", "supply"]
_GROUP_FILTERS: dict[Group, pl.Expr] = {"demand": performance.IS_DEMAND, "supply": ~performance.IS_DEMAND}


@router.get("/")
async def board_page(
    request: Request, selection: SelectionDep, group: Group | None = None, page: PageNumber = 1
) -> Response:
    notices, drills, alerts, figures = await asyncio.gather(
        _fetch_notices(selection),
        _fetch_drills(selection),
        _fetch_alerts(selection),
        _fetch_figures(selection, group, page),
    )
    if selection.episode is None:
        figures["has_resources"] = not (await selection.context.fetch_rows("/v1/resources")).is_empty()
    template = "board" if selection.episode else "board_empty"
    return await render(
        request, template, selection=selection, notices=notices, drills=drills, alerts=alerts, **figures
    )


async def _fetch_notices(selection: Selection) -> list[str]:
    """Why the figures may be behind or incomplete. Without this, a blocked calculation would read as $0."""
    notices: list[str] = []
    for status in map(ServiceStatus.model_validate, await selection.context.fetch_json("/v1/status")):
        service = status.service.capitalize()
        notices += [f"Results are held back: {reason}" for reason in status.blocked]
        notices += [f"{service}: {problem.removeprefix(f'{status.service} ')}" for problem in status.problems]
        if status.parked:
            notices.append(f"{service} has set messages aside, so figures may be incomplete")
    return list(dict.fromkeys(notices))


async def _fetch_drills(selection: Selection) -> list[str]:
    now = selection.now
    postings = await selection.context.fetch_rows("/v1/postings", start=now, end=now + INTERVAL)
    return sorted(set(postings.filter(pl.col("cancelled").is_null(), effect="drill")["type"]))


async def _fetch_alerts(selection: Selection) -> list[dict[str, object]] | None:
    """Unacknowledged alerts first and informational ones last. `None` while alerting is down."""
    rows = await unless_unavailable(
        selection.context.fetch_rows("/v1/alerts", state="active", participant=selection.seller)
    )
    if rows is None:
        return None
    return rows.sort(pl.col("severity") == "info", pl.col("state") != "open", maintain_order=True).to_dicts()


async def _fetch_figures(selection: Selection, requested_group: Group | None, page: int) -> dict[str, Any]:
    """The template's variables for the tiles, the chart, the table and the call list."""
    groups = await _fetch_sellers_by_group(selection) if selection.episode else {}
    if not groups:
        return {"groups": {}}
    group = requested_group if requested_group and requested_group in groups else next(iter(groups))
    sellers, is_demand = groups[group], group == "demand"
    intervals = performance.by_interval(sellers)
    latest = performance.latest_reported(intervals, selection.now)
    at, focus_reason = selection.focus(intervals)
    resources, stop_loss, sites = await asyncio.gather(
        _fetch_resources(selection, at, group),
        _fetch_stop_loss(selection, at),
        unless_unavailable(selection.fetch_interval("/v1/sites/worst", at if is_demand else None)),
    )
    remaining = REMAINING_CHARGES.to_frame()
    if latest and selection.require_episode().state != "ended":
        includes_latest = selection.seller or at == latest
        basis = resources if includes_latest else await _fetch_resources(selection, latest, group)
        remaining = project_remaining_charges(sellers, basis.filter(start=latest), stop_loss, latest)
    accounts = stop_loss.join(resources, on=ACCOUNT, how="semi", maintain_order="left")
    chart_period = (selection.start, selection.end) if is_demand else _period_of(intervals)
    latest_cents = performance.in_interval(intervals, latest)["firm_cents"].sum()
    return {
        "groups": {name: _group_totals(selection, rows) for name, rows in groups.items()},
        "group": group,
        "at": at,
        "focus_reason": focus_reason,
        "latest": latest,
        "is_stale": latest and intervals.filter("ended", pl.col("start") > latest).height > 1,
        "remaining_cents": remaining["remaining_cents"].sum(),
        "hourly_cents": latest_cents * calendar.INTERVALS_PER_HOUR,
        "accounts": accounts.head(1).to_dicts(),
        "chart": performance_chart(intervals, *chart_period, is_demand=is_demand),
        "calls": build_call_list(performance.in_interval(resources, at), sites, is_demand=is_demand),
        "table": paginate(_build_table(selection, at, sellers, resources, accounts, remaining), page),
        "flags": sorted(
            {flag for flags in resources["flags"].drop_nulls().unique() for flag in flags.split(";")}
        ),
    }


async def _fetch_sellers_by_group(selection: Selection) -> dict[Group, pl.DataFrame]:
    """Leaves out a group that has no results."""
    sellers = performance.as_of(await selection.fetch_results("/v1/performance/sellers"), selection.now)
    groups = {group: sellers.filter(belongs) for group, belongs in _GROUP_FILTERS.items()}
    return {group: rows for group, rows in groups.items() if not rows.is_empty()}


async def _fetch_resources(selection: Selection, at: datetime | None, group: Group) -> pl.DataFrame:
    """Every interval for one seller's board. Otherwise only `at`, which is enough and costs far less."""
    if selection.seller:
        rows = await selection.fetch_results("/v1/performance")
    else:
        rows = await selection.fetch_interval("/v1/performance", at)
    resources = performance.as_of(with_measured_charge(rows), selection.now)
    return resources.filter(_GROUP_FILTERS[group]).with_columns(account())


async def _fetch_stop_loss(selection: Selection, at: datetime | None) -> pl.DataFrame:
    """The stop-loss accounts over the intervals that have ended, with the one nearest to its limit first."""
    end = calendar.floor_to(selection.now, INTERVAL)
    rows = await selection.context.fetch_rows("/v1/stop-loss", seller=selection.seller, end=end)
    year = calendar.delivery_year(calendar.eastern_day(at or selection.start))
    share_used = (pl.col("used_cents") / pl.col("limit_cents")).fill_nan(0)
    return rows.filter(delivery_year=calendar.year_name(year)).sort(-share_used, *ACCOUNT)


def _group_totals(selection: Selection, sellers: pl.DataFrame) -> dict[str, Any]:
    focus = selection.focus(performance.by_interval(sellers))
    return performance.totals(sellers, focus.at).row(0, named=True)


def _build_table(
    selection: Selection,
    at: datetime | None,
    sellers: pl.DataFrame,
    resources: pl.DataFrame,
    accounts: pl.DataFrame,
    remaining: pl.DataFrame,
) -> pl.DataFrame:
    """A row for each resource when the board is about one seller, and otherwise for each seller."""
    if selection.seller or selection.context.principal.participant:
        rows = performance.totals(resources, at, "resource", *ACCOUNT)
        return rows.join(accounts, on=ACCOUNT, how="left", maintain_order="left")
    return (
        performance.totals(sellers, at, "seller")
        .join(remaining, on="seller", how="left", maintain_order="left")
        .join(accounts.unique("seller", keep="first"), on="seller", how="left", maintain_order="left")
    )


def _period_of(intervals: pl.DataFrame) -> tuple[datetime, datetime]:
    return intervals.item(0, "start"), intervals.item(-1, "start") + INTERVAL
