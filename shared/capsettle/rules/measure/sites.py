"""A row for each site in each interval in which its registration is measured.

There are millions of these rows, so they hold only numbers. A row's names are looked up by row number.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import polars as pl

from capsettle.rules.frames.grid import Grid
from capsettle.rules.frames.lookup import decode_names, encode_names, position_in
from capsettle.rules.kinds import GLD, NON_PAI, PAI, TEST
from capsettle.rules.measure.loads import SiteLoads
from capsettle.rules.measure.reduction import registration_reductions, scale, site_reductions
from capsettle.rules.measure.telemetry import with_telemetry_kw
from capsettle.rules.portfolio.nomination import IS_PRD

# The built-in `map`, or a version of it that uses threads. The items do not depend on each other.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]

# Work in batches that reuse the same memory, since allocating more takes as long as the arithmetic.
ROWS_AT_ONCE = 250_000
_KINDS = pl.Enum([PAI, NON_PAI, TEST])
_TERMS = ("meter", "type", "method", "cap_kw", "promised_kw", "incomplete_day")


class Workings:
    """The load and reduction of every site of each `measured` registration and interval."""

    def __init__(
        self, measured: pl.DataFrame, sites: pl.DataFrame, grid: Grid, baselines: pl.DataFrame | None
    ) -> None:
        registrations = (
            sites.with_row_index("site")
            .cast({"registration": measured.schema["registration"]})
            .group_by("registration", maintain_order=True)
            .agg(
                "site",
                pl.col("resource").first(),
                pl.col("cap_kw", "nominated_kw").sum(),
                pl.col("incomplete_day").any(),
            )
            # Whether a part of the commitment rests on it: see `resource_reductions`.
            .with_columns(
                has_weight=(pl.col("nominated_kw") > 0) | (pl.col("nominated_kw").sum().over("resource") == 0)
            )
        )
        self._registration_row = position_in(
            registrations["registration"], measured["registration"]
        ).rechunk()
        self._registrations = registrations.drop("site").with_columns(encode_names(registrations["resource"]))
        self._measured = measured.drop("registration").with_columns(pl.col("kind").cast(_KINDS)).rechunk()
        self.sites, self._sites_of_registration = sites, registrations["site"]
        self._terms = sites.select(
            "loss_factor", "ceiling_kw", "nominated_kw", is_prd=IS_PRD, is_gld=pl.col("method") == GLD
        )
        self._place_of_site = grid.place_of_meter(sites["meter"])
        self._place_of_measurement = grid.place_of_time(measured["start"])
        self._loads = SiteLoads(grid, baselines)

    def by_registration(self, *, final: bool, each: Mapper = map) -> pl.DataFrame:
        """A row for each measured registration and interval. `decode_names` turns its names into text."""

        def reduce_sites(registrations: pl.DataFrame, sites: pl.DataFrame) -> pl.DataFrame:
            return with_telemetry_kw(registration_reductions(registrations, sites, final=final), sites)

        measured = self._measured.hstack(self._registrations[self._registration_row])
        site_rows = self._sites_of_registration.list.len()[self._registration_row].sum()
        if site_rows <= ROWS_AT_ONCE:
            return reduce_sites(measured, self._all_rows)
        step = max(1, int(measured.height * ROWS_AT_ONCE // site_rows))

        def of_batch(batch: slice) -> pl.DataFrame:
            return reduce_sites(measured[batch], self._rows(batch))

        batches = [slice(first, first + step) for first in range(0, measured.height, step)]
        reduced: Iterable[pl.DataFrame] = each(of_batch, batches)
        return pl.concat(reduced)

    def in_full(self) -> pl.DataFrame:
        """Every site row, with names, terms, `scale` and its load's `basis`: `interval`, `hour` or null."""
        rows = self._all_rows
        if "source" not in rows.columns:
            rows = rows.with_columns(source=pl.lit(None, pl.String), partial_telemetry=False)
        names = self._registrations.select("resource", "registration")[self._registration_row]
        when = decode_names(self._measured.select("start", "kind", *names, "obliged"))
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
        """The batch's site rows. `measurement` is a row number in the batch, and `site` one in `sites`."""
        own_sites = self._sites_of_registration[self._registration_row[batch]].to_frame()
        rows = own_sites.with_row_index("measurement").explode("site").drop_nulls().rechunk()
        at, site = rows["measurement"], rows["site"]
        cells = self._place_of_site[site] + self._place_of_measurement[batch][at]
        rows = rows.hstack([*self._terms[site], self._measured["intervals_in_hour"][batch][at]])
        return site_reductions(rows.hstack(self._loads.at(cells, rows["is_gld"])))
