"""A row for each site in each interval in which its registration is measured.

There are millions, so a row holds only numbers, and points to its names by position.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import polars as pl

from capsettle.rules.frames.grid import Grid
from capsettle.rules.frames.lookup import coded, named, position_in
from capsettle.rules.kinds import NON_PAI, PAI, TEST
from capsettle.rules.measure.loads import SiteLoads
from capsettle.rules.measure.reduction import registration_reductions, scale, site_reductions
from capsettle.rules.portfolio.nomination import IS_PRD

# `map`, or one that uses threads: the pieces that it is given do not depend on each other.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]

# Batches reuse the same memory, and fresh memory costs as much as the arithmetic.
ROWS_AT_ONCE = 250_000
_KINDS = pl.Enum([PAI, NON_PAI, TEST])
_TERMS = ("meter", "type", "method", "cap_kw", "promised_kw", "incomplete_day")


class Workings:
    """The load and reduction of every site of each `measured` registration and interval."""

    def __init__(
        self, measured: pl.DataFrame, sites: pl.DataFrame, grid: Grid, baselines: pl.DataFrame | None
    ) -> None:
        heads = (
            sites.with_row_index("site")
            .cast({"registration": measured.schema["registration"]})
            .group_by("registration", maintain_order=True)
            .agg(
                "site",
                pl.col("resource").first(),
                pl.col("cap_kw", "nominated_kw").sum(),
                pl.col("incomplete_day").any(),
            )
        )
        self._head = position_in(heads["registration"], measured["registration"]).rechunk()
        self._heads = heads.drop("site").with_columns(coded(heads["resource"]))
        self._measured = measured.drop("registration").with_columns(pl.col("kind").cast(_KINDS)).rechunk()
        self.sites, self._sites_of_head = sites, heads["site"]
        self._terms = sites.select(
            "loss_factor", "ceiling_kw", "nominated_kw", is_prd=IS_PRD, is_gld=pl.col("method") == "gld"
        )
        self._place_of_site = grid.place_of_meter(sites["meter"])
        self._place_of_measurement = grid.place_of_time(measured["start"])
        self._loads = SiteLoads(grid, baselines)

    def by_registration(self, *, final: bool, each: Mapper = map) -> pl.DataFrame:
        """A row for each that is measured, with its names `coded`."""
        measured = self._measured.hstack(self._heads[self._head])
        site_rows = self._sites_of_head.list.len()[self._head].sum()
        if site_rows <= ROWS_AT_ONCE:
            return registration_reductions(measured, self._all_rows, final=final)
        step = max(1, int(measured.height * ROWS_AT_ONCE // site_rows))

        def of_batch(batch: slice) -> pl.DataFrame:
            return registration_reductions(measured[batch], self._rows(batch), final=final)

        batches = [slice(first, first + step) for first in range(0, measured.height, step)]
        reduced: Iterable[pl.DataFrame] = each(of_batch, batches)
        return pl.concat(reduced)

    def in_full(self) -> pl.DataFrame:
        """With names, terms, `scale`, and the load's `basis`: `interval`, `hour`, or null with no load."""
        rows = self._all_rows
        names = self._heads.select("resource", "registration")[self._head]
        when = named(self._measured.select("start", "kind", *names, "obliged"))
        basis = pl.when("is_hourly").then(pl.lit("hour")).otherwise(pl.lit("interval"))
        return (
            when[rows["measurement"]]
            .hstack(self.sites.select(_TERMS)[rows["site"]])
            .hstack(rows)
            .with_columns(scale=scale(), basis=pl.when(pl.col("load_kw").is_not_null()).then(basis))
            .drop("measurement", "site", "is_prd", "is_gld", "is_hourly")
        )

    @cached_property
    def _all_rows(self) -> pl.DataFrame:
        return self._rows(slice(None))

    def _rows(self, batch: slice) -> pl.DataFrame:
        """Each has a `measurement`, its row in this batch of the measured, and a `site`, its row in those."""
        own_sites = self._sites_of_head[self._head[batch]].to_frame()
        rows = own_sites.with_row_index("measurement").explode("site").drop_nulls().rechunk()
        at, site = rows["measurement"], rows["site"]
        cells = self._place_of_site[site] + self._place_of_measurement[batch][at]
        rows = rows.hstack([*self._terms[site], self._measured["n"][batch][at]])
        return site_reductions(rows.hstack(self._loads.at(cells, rows["is_gld"])))
