"""An installation's results, in the form that `settle` gives them."""

import polars as pl

from capsettle.client import Client
from capsettle.rules.assess.assessment import INTERVALS, UNASSESSED
from capsettle.rules.billing.bills import BILLS
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import HOUR, hour_of
from capsettle.rules.frames import stack
from capsettle.rules.measure.measurement import SITES
from capsettle.rules.price.pricing import LINES, PRICED


def collect(client: Client, *, with_sites: bool = False) -> Results:
    performance = stack([client.rows("/v1/performance")], PRICED)
    hours = performance.select(hour_of(pl.col("start")).unique().sort())["start"]
    reports = {name: f"/v1/reports/{name}" for name in client.rows("/v1/reports")["report"]}
    extra = {name: client.rows(path) for name, path in {"baselines": "/v1/baselines", **reports}.items()}
    sites = (client.rows("/v1/sites", start=hour, end=hour + HOUR) for hour in hours)
    return Results(
        intervals=stack([client.rows("/v1/intervals")], INTERVALS),
        performance=performance,
        unassessed=stack([client.rows("/v1/unassessed")], UNASSESSED),
        lines=stack([client.rows("/v1/ledger/balances")], LINES),
        bills=stack([client.rows("/v1/bills")], BILLS),
        sites=stack(list(sites), SITES) if with_sites else None,
        extra={name: rows for name, rows in extra.items() if rows.height},
    )
