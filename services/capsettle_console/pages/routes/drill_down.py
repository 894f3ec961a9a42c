"""The pages below the board: a resource, a registration, a site, and every site in one interval."""

import asyncio
from datetime import datetime, timedelta
from typing import Any

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.calendar import INTERVAL, eastern_day, in_force
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.portfolio.registrations import registrations_in_force
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.figures import performance, sites
from capsettle_console.pages.figures.charts import performance_chart, site_chart
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, render
from capsettle_console.pages.selection import Selection, SelectionDep

router = page_router()

# A site's chart begins this long before the event, so that it shows the load from before any dispatch.
_LONGEST_LEAD_TIME = timedelta(minutes=max(LEAD_MINUTES))


@router.get("/resource")
async def resource_page(
    request: Request, selection: SelectionDep, resource: str, page: PageNumber = 1
) -> Response:
    details, sellers = await _fetch_resource(selection, resource)
    # What was measured short depends on the seller's other resources, with which this one is netted.
    portfolios = await asyncio.gather(
        *(selection.fetch_results("/v1/performance", seller=seller) for seller in sellers)
    )
    no_rows = await selection.fetch_interval("/v1/performance", None)  # the columns, if there is no seller
    priced = with_measured_charge(pl.concat([no_rows, *portfolios]))
    rows = performance.as_of(priced.filter(resource=resource), selection.now)
    intervals, is_demand = performance.by_interval(rows), details["type"] in DEMAND_TYPES
    at, focus_reason = selection.focus(intervals)
    site_rows = await selection.fetch_interval("/v1/sites", at if is_demand else None, resource=resource)
    return await render(
        request,
        "resource",
        selection=selection,
        details=details,
        sellers=sellers,
        at=at,
        focus_reason=focus_reason,
        total=performance.totals(rows, at).row(0, named=True),
        chart=performance_chart(intervals, selection.start, selection.end, is_demand=is_demand),
        registrations=paginate(sites.by_registration(site_rows)),
        intervals=paginate(rows.filter("ended").sort("start", "kind", "seller", descending=True), page),
    )


@router.get("/registration")
async def registration_page(
    request: Request, selection: SelectionDep, registration: str, page: PageNumber = 1
) -> Response:
    details = await _fetch_registration(selection, registration=registration)
    (_, sellers), site_rows = await asyncio.gather(
        _fetch_resource(selection, details["resource"]),
        selection.fetch_results("/v1/sites", registration=registration),
    )
    intervals = sites.by_interval(site_rows, selection.now)
    at, focus_reason = selection.focus(intervals)
    return await render(
        request,
        "registration",
        selection=selection,
        details=details,
        sellers=sellers,
        at=at,
        focus_reason=focus_reason,
        total=performance.totals(intervals, at).row(0, named=True),
        chart=performance_chart(intervals, selection.start, selection.end, is_demand=True),
        sites=paginate(sites.rank_by_shortfall(performance.in_interval(site_rows, at)), page),
    )


@router.get("/site")
async def site_page(
    request: Request,
    selection: SelectionDep,
    meter: str,
    registration: str | None = None,
    page: PageNumber = 1,
) -> Response:
    filters = {"registration": registration} if registration else {}
    details = await _fetch_registration(selection, meter=meter, **filters)
    chart_start = selection.start - _LONGEST_LEAD_TIME
    (_, sellers), rows, readings = await asyncio.gather(
        _fetch_resource(selection, details["resource"]),
        selection.fetch_results("/v1/sites", meter=meter, registration=details["registration"]),
        selection.context.fetch_rows("/v1/readings", meter=meter, start=chart_start, end=selection.end),
    )
    ended = rows.filter(pl.col("start") + INTERVAL <= selection.now).sort("start", descending=True)
    at, focus_reason = selection.focus(sites.by_interval(rows, selection.now))
    return await render(
        request,
        "site",
        selection=selection,
        details=details,
        sellers=sellers,
        at=at,
        focus_reason=focus_reason,
        focused=_first_row(performance.in_interval(ended, at)),
        last_reading=_first_row(readings.drop_nulls("kw").sort("start").tail(1)),
        chart=site_chart(rows, readings, chart_start, selection.end, selection.now),
        intervals=paginate(ended, page),
    )


@router.get("/sites")
async def sites_page(
    request: Request, selection: SelectionDep, find: str = "", page: PageNumber = 1
) -> Response:
    sellers = performance.as_of(await selection.fetch_results("/v1/performance/sellers"), selection.now)
    at, focus_reason = selection.focus(performance.by_interval(sellers.filter(performance.IS_DEMAND)))
    names = pl.col("meter", "registration", "resource").str.to_lowercase()
    matches = (await selection.fetch_interval("/v1/sites", at)).filter(
        pl.any_horizontal(names.str.contains(find.strip().lower(), literal=True))
    )
    table = paginate(sites.rank_by_shortfall(matches), page)
    return await render(
        request, "sites", selection=selection, at=at, focus_reason=focus_reason, find=find, sites=table
    )


async def _fetch_resource(selection: Selection, name: str) -> tuple[dict[str, Any], list[str]]:
    """Its row of `resources`, and those of its sellers during the selected events that the user may see."""
    resources, commitments = await asyncio.gather(
        *map(selection.context.fetch_rows, ("/v1/resources", "/v1/commitments"))
    )
    details = _first_row(resources.filter(resource=name))
    if details is None:
        raise RefusedError(404, "this key sees no such resource")
    committed = commitments.filter(_in_force_at(selection.start, selection.end - INTERVAL), resource=name)
    sellers = sorted(set(committed["seller"]))
    return details, [seller for seller in sellers if selection.seller in (None, seller)]


async def _fetch_registration(selection: Selection, **filters: str) -> dict[str, Any]:
    """A matching row of `registrations`, preferring one that is in force when the selected events start."""
    rows = registrations_in_force(await selection.context.fetch_rows("/v1/registrations")).filter(**filters)
    if rows.is_empty():
        raise RefusedError(404, "this key sees no such registration or site")
    return rows.sort(_in_force_at(selection.start), maintain_order=True).row(-1, named=True)


def _in_force_at(*instants: datetime) -> pl.Expr:
    return pl.any_horizontal(in_force(eastern_day(instant)) for instant in instants)


def _first_row(rows: pl.DataFrame) -> dict[str, Any] | None:
    return None if rows.is_empty() else rows.row(0, named=True)
