"""The board: for all that a user may see, for one event, or for one seller.

Once an interval has been measured, it uses only listings whose size does not grow with the number of sites.
"""

import asyncio
from datetime import datetime
from typing import Any, Literal

import polars as pl
from fastapi import Request, Response

from capsettle.rules import calendar, tariff
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import NON_PAI
from capsettle.rules.price.exposure import FIRST_NON_PAI_CHARGE_YEAR
from capsettle.rules.price.stop_loss import ACCOUNT, account
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.figures import performance
from capsettle_console.pages.figures.call_list import build_call_list
from capsettle_console.pages.figures.charts import performance_chart
from capsettle_console.pages.figures.dispatches import sites_to_call, unassessed_hours
from capsettle_console.pages.figures.projection import REMAINING_CHARGES, project_remaining_charges
from capsettle_console.pages.notices import describe_problems, fetch_statuses
from capsettle_console.pages.page_context import unless_unavailable
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, render
from capsettle_console.pages.selection import Selection, SelectionDep

router = page_router()

# The board shows one group at a time, since a generator's hundreds of MW would hide a provider's few.
Group = Literal["demand", "supply"]
_GROUP_FILTERS: dict[Group, pl.Expr] = {"demand": performance.IS_DEMAND, "supply": ~performance.IS_DEMAND}
_CALLED_SITES_SHOWN = 20
_LATEST_READING_WITHIN = 2 * calendar.HOUR  # an hourly meter's latest reading can have begun this long ago


@router.get("/")
async def board_page(
    request: Request, selection: SelectionDep, group: Group | None = None, page: PageNumber = 1
) -> Response:
    statuses, drills, alerts, figures = await asyncio.gather(
        fetch_statuses(selection.context),
        _fetch_drills(selection),
        _fetch_alerts(selection),
        _fetch_figures(selection, group, page),
    )
    if selection.episode is None:
        figures["has_resources"] = not (await selection.context.fetch_rows("/v1/resources")).is_empty()
    else:
        dispatches = selection.episode.dispatches
        has_measured_sites = "demand" in figures["groups"] and (figures["at"] or figures["group"] != "demand")
        figures["called"] = (
            await _fetch_called_sites(selection) if dispatches and not has_measured_sites else None
        )
        figures["unassessed_hours"] = [(hour, hour + calendar.HOUR) for hour in unassessed_hours(dispatches)]
    template = "board" if selection.episode else "board_empty"
    return await render(
        request,
        template,
        selection=selection,
        notices=describe_problems(statuses),
        drills=drills,
        alerts=alerts,
        **figures,
    )


async def _fetch_called_sites(selection: Selection) -> dict[str, Any] | None:
    """The largest of the dispatched sites, each with its latest reading.

    This reads every registration, so it is only for the time before there is an interval to show.
    """
    context, dispatches = selection.context, selection.require_episode().dispatches
    resources, registrations, commitments = await asyncio.gather(
        *map(context.fetch_rows, ("/v1/resources", "/v1/registrations", "/v1/commitments"))
    )
    if selection.seller:
        resources = resources.join(commitments.filter(seller=selection.seller), on="resource", how="semi")
    sites = sites_to_call(resources, registrations, dispatches)
    if sites.is_empty():
        return None
    rows, end = sites.head(_CALLED_SITES_SHOWN).to_dicts(), min(selection.now, selection.end)
    span = {"start": end - _LATEST_READING_WITHIN, "end": end}
    readings = await asyncio.gather(
        *(unless_unavailable(context.fetch_rows("/v1/readings", meter=row["meter"], **span)) for row in rows)
    )
    for row, own in zip(rows, readings, strict=True):
        latest = [] if own is None else own.drop_nulls("kw").sort("start").tail(1).to_dicts()
        row["reading"] = latest[0] if latest else None
    return {"rows": rows, "count": sites.height}


async def _fetch_uncharged(selection: Selection, sellers: pl.DataFrame) -> dict[str, Any] | None:
    """For Non-PAI intervals from before they were charged: the first year that is, and the cost in it."""
    day = calendar.eastern_day(selection.start)
    if NON_PAI not in sellers["kind"] or tariff.NON_CURTAILMENT_FACTOR.on(day).value:
        return None
    uncharged: dict[str, Any] = {"year": calendar.year_name(FIRST_NON_PAI_CHARGE_YEAR), "cost": None}
    try:
        rows = await selection.fetch_results("/v1/exposure/non-pai")
    except RefusedError as error:
        if error.status != 409:  # the year has no Net CONE, which these intervals do not otherwise need
            raise
        return uncharged
    priced = performance.as_of(rows.with_columns(credit_cents=0), selection.now)
    return uncharged | {"cost": priced.select(pl.col(performance.CENTS_COLUMNS).sum()).row(0, named=True)}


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
        "uncharged": await _fetch_uncharged(selection, sellers),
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
