"""A row for each site in each interval in which its registration is measured.

There are millions, so a row holds only numbers, and points to its names by position.
"""

from dataclasses import dataclass

import polars as pl

from capsettle.rules import loads
from capsettle.rules.grid import Grid, position_in
from capsettle.rules.nomination import IS_PRD
from capsettle.rules.reduction import scale, site_reductions

_TERMS = ("meter", "type", "method", "cap_kw", "promised_kw", "incomplete_day")


@dataclass(frozen=True)
class Workings:
    """Each of `rows` has a `measurement`, its row in `measured`, and a `site`, its row in `sites`."""

    measured: pl.DataFrame
    sites: pl.DataFrame
    rows: pl.DataFrame

    def in_full(self) -> pl.DataFrame:
        """With names, terms, `scale`, and the load's `basis`: `interval`, `hour`, or null with no load."""
        when = self.measured.select("start", "kind", "resource", "registration", "obliged")
        basis = pl.when("is_hourly").then(pl.lit("hour")).otherwise(pl.lit("interval"))
        return (
            when[self.rows["measurement"]]
            .hstack(self.sites.select(_TERMS)[self.rows["site"]])
            .hstack(self.rows)
            .with_columns(scale=scale(), basis=pl.when(pl.col("load_kw").is_not_null()).then(basis))
            .drop("measurement", "site", "is_prd", "is_gld", "is_hourly")
        )


def work_out(
    measured: pl.DataFrame, sites: pl.DataFrame, grid: Grid, baselines: pl.DataFrame | None
) -> Workings:
    """The load and reduction of every site of each `measured` registration and interval."""
    heads = (
        sites.with_row_index("site")
        .group_by("registration", maintain_order=True)
        .agg(
            "site",
            pl.col("resource").first(),
            pl.col("cap_kw", "nominated_kw").sum(),
            pl.col("incomplete_day").any(),
        )
    )
    # In time order, like most files of readings, so that neighbouring rows read neighbouring memory.
    measured = measured.sort("start").rechunk()
    head = position_in(heads["registration"], measured["registration"])
    measured = measured.hstack(heads.drop("registration", "site")[head])
    rows = (
        heads["site"]
        .gather(head)
        .to_frame()
        .with_row_index("measurement")
        .explode("site")
        .drop_nulls()
        .rechunk()
    )
    at, site = rows["measurement"], rows["site"]

    cells = grid.place_of_meter(sites["meter"]).gather(site) + grid.place_of_time(measured["start"]).gather(
        at
    )
    terms = sites.select(
        "loss_factor", "ceiling_kw", "nominated_kw", is_prd=IS_PRD, is_gld=pl.col("method") == "gld"
    )
    rows = rows.hstack([*terms[site], measured["n"].gather(at), *loads.site_loads(grid, cells, baselines)])
    return Workings(measured, sites, site_reductions(rows))
