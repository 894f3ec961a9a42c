"""Below the board: a resource, a registration, a site, and every site in one interval."""

import asyncio
from datetime import datetime
from typing import Any

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.calendar import INTERVAL, eastern_day, in_force
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.figures import site_sums, standing
from capsettle_console.pages.figures.charts import performance_chart, site_chart
from capsettle_console.pages.rendering import PageNumber, page_router, paged, render
from capsettle_console.pages.view import View, Viewed

router = page_router()

_BEFORE = max(LEAD_MINUTES) // 5 * INTERVAL  # a site's chart begins at the earliest call


@router.get("/resource")
async def resource_page(request: Request, view: Viewed, resource: str, page: PageNumber = 1) -> Response:
    terms, sellers = await _resource(view, resource)
    # What was measured short depends on the seller's other resources, with which this one is netted.
    portfolios = await asyncio.gather(*(view.results("/v1/performance", seller=each) for each in sellers))
    priced = with_measured_charge(pl.concat([await view.results_at("/v1/performance", None), *portfolios]))
    rows = standing.as_of(priced.filter(resource=resource), view.now)
    intervals, is_demand = standing.by_interval(rows), terms["type"] in DEMAND_TYPES
    at, why = view.focus(intervals)
    sites = await view.results_at("/v1/sites", at if is_demand else None, resource=resource)
    return await render(
        request,
        "resource",
        view=view,
        terms=terms,
        sellers=sellers,
        at=at,
        why=why,
        total=standing.totals(rows, at).row(0, named=True),
        chart=performance_chart(intervals, view.shown.start, view.end, is_demand=is_demand),
        registrations=paged(site_sums.by_registration(sites)),
        intervals=paged(rows.filter("ended").sort("start", "kind", "seller", descending=True), page),
    )


@router.get("/registration")
async def registration_page(
    request: Request, view: Viewed, registration: str, page: PageNumber = 1
) -> Response:
    terms = await _registered(view, registration=registration)
    (_, sellers), sites = await asyncio.gather(
        _resource(view, terms["resource"]), view.results("/v1/sites", registration=registration)
    )
    intervals = site_sums.by_interval(sites, view.now)
    at, why = view.focus(intervals)
    return await render(
        request,
        "registration",
        view=view,
        terms=terms,
        sellers=sellers,
        at=at,
        why=why,
        total=standing.totals(intervals, at).row(0, named=True),
        chart=performance_chart(intervals, view.shown.start, view.end, is_demand=True),
        sites=paged(site_sums.ranked(sites.filter(pl.col("start").eq_missing(at))), page),
    )


@router.get("/site")
async def site_page(
    request: Request, view: Viewed, meter: str, registration: str | None = None, page: PageNumber = 1
) -> Response:
    terms = await _registered(view, meter=meter, **({"registration": registration} if registration else {}))
    start = view.shown.start - _BEFORE
    (_, sellers), rows, readings = await asyncio.gather(
        _resource(view, terms["resource"]),
        view.results("/v1/sites", meter=meter, registration=terms["registration"]),
        view.visitor.rows("/v1/readings", meter=meter, start=start, end=view.end),
    )
    ended = rows.filter(pl.col("start") + INTERVAL <= view.now).sort("start", descending=True)
    at, why = view.focus(site_sums.by_interval(rows, view.now))
    return await render(
        request,
        "site",
        view=view,
        terms=terms,
        sellers=sellers,
        at=at,
        why=why,
        then=next(iter(ended.filter(pl.col("start").eq_missing(at)).to_dicts()), None),
        last_reading=next(iter(readings.drop_nulls("kw").sort("start").tail(1).to_dicts()), None),
        chart=site_chart(rows, readings, start, view.end, view.now),
        intervals=paged(ended, page),
    )


@router.get("/sites")
async def sites_page(request: Request, view: Viewed, find: str = "", page: PageNumber = 1) -> Response:
    sellers = standing.as_of(await view.results("/v1/performance/sellers"), view.now)
    at, why = view.focus(standing.by_interval(sellers.filter(standing.IS_DEMAND)))
    named = pl.col("meter", "registration", "resource").str.to_lowercase()
    sites = (await view.results_at("/v1/sites", at)).filter(
        pl.any_horizontal(named.str.contains(find.strip().lower(), literal=True))
    )
    table = paged(site_sums.ranked(sites), page)
    return await render(request, "sites", view=view, at=at, why=why, find=find, sites=table)


async def _resource(view: View, name: str) -> tuple[dict[str, Any], list[str]]:
    """Its terms, and those of its sellers during these events whom the visitor may see."""
    resources, commitments = await asyncio.gather(
        *map(view.visitor.rows, ("/v1/resources", "/v1/commitments"))
    )
    found = resources.filter(resource=name)
    if found.is_empty():
        raise RefusedError(404, "this key sees no such resource")
    held = commitments.filter(_in_force_at(view.shown.start, view.end - INTERVAL), resource=name)
    return found.row(0, named=True), [
        each for each in sorted(set(held["seller"])) if view.seller in (None, each)
    ]


async def _registered(view: View, **named: str) -> dict[str, Any]:
    found = (await view.visitor.rows("/v1/registrations")).filter(**named)
    if found.is_empty():
        raise RefusedError(404, "this key sees no such registration or site")
    return found.sort(_in_force_at(view.shown.start), maintain_order=True).row(-1, named=True)


def _in_force_at(*instants: datetime) -> pl.Expr:
    return pl.any_horizontal(in_force(eastern_day(instant)) for instant in instants)
