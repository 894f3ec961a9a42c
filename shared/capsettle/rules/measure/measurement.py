"""From meters to each resource's totals. Groups of resources can be measured independently."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import polars as pl

from capsettle.rules.calendar import INSTANT, Window, delivery_year, hour_of, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations, with_kind
from capsettle.rules.events.dispatch import measured_demand, without_outages
from capsettle.rules.events.prd import called_prd, measured_prd
from capsettle.rules.exact import EXACT, ZERO, fraction, positive
from capsettle.rules.frames.lookup import decode_names
from capsettle.rules.kinds import PAI, TELEMETRY
from capsettle.rules.measure import loads
from capsettle.rules.measure.dr_tests import with_tests
from capsettle.rules.measure.reduction import KW_PER_MW, resource_reductions
from capsettle.rules.measure.sites import Mapper, Workings
from capsettle.rules.measure.substitution import substitutions
from capsettle.rules.measure.telemetry import with_telemetry_part
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.meters import unit_meters
from capsettle.rules.portfolio.nomination import IS_PRD, level_kw, nominate, registered_sites
from capsettle.rules.portfolio.winter_peak import with_winter_peaks

TOTALS = pl.Schema(
    {
        "start": INSTANT,
        "kind": pl.String(),
        "resource": pl.String(),
        "metered_mw": EXACT,  # output, or reduction; null on a row that only reports `no_lmp`
        "expected_part": EXACT,
        "no_data_part": EXACT,
        "missing": pl.Boolean(),
        "incomplete_day": pl.Boolean(),
        "no_lmp": pl.Boolean(),
        "telemetry_part": EXACT,  # of its nominated kW, or of a generator's meters; null with no telemetry
        "partial_telemetry": pl.Boolean(),
    }
)
SITES = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("kind", "resource", "registration", "meter", "method", "basis"), pl.String()),
        **dict.fromkeys(("load_kw", "level_kw", "nominated_kw", "reduction_kw", "short_kw"), EXACT),
        "missing": pl.Boolean(),
        "source": pl.String(),  # of the load
    }
)


@dataclass(frozen=True)
class Measured:
    """`totals` follows `TOTALS`; `sites`, `registrations` and `resources` keep the figures behind it."""

    workings: Workings
    coded_registrations: pl.DataFrame
    totals: pl.DataFrame
    resources: pl.DataFrame

    @cached_property
    def registrations(self) -> pl.DataFrame:
        return decode_names(self.coded_registrations)

    @cached_property
    def sites(self) -> pl.DataFrame:
        return self.workings.in_full()

    def site_detail(self) -> pl.DataFrame:
        short = (
            pl.when("obliged").then(positive(pl.col("nominated_kw") - pl.col("reduction_kw"))).otherwise(ZERO)
        )
        return self.sites.with_columns(level_kw=level_kw(), short_kw=short).select(SITES.names())


def measure(
    case: Case,
    declared: Declarations,
    window: Window,
    *,
    final: bool,
    only: Collection[datetime] | None = None,
    baselines: pl.DataFrame | None = None,
    each: Mapper = map,
) -> Measured:
    """The case must hold the window's readings, and for PRD meters those of its whole day.

    With `only`, just those intervals are measured, and a meter with no reading longer than five minutes
    needs no others. `baselines` gives a GLD site its comparison load where none was submitted.
    """
    is_wanted = window.holds_start
    if only is not None:
        is_wanted &= pl.col("start").is_in(pl.Series(list(only), dtype=INSTANT).implode())
    sites = registered_sites(case.resources, with_winter_peaks(case, window.day)).filter(in_force(window.day))
    registered = sites.unique("registration")
    events = declared.without_tests()
    called = called_prd(registered.filter(IS_PRD), events, case.prices, window)
    dispatched = without_outages(
        measured_demand(registered.filter(~IS_PRD), events, window), case.maintenance_outages, window
    )
    swaps = substitutions(case, registered, dispatched, events, window)
    measured = pl.concat(
        [dispatched, measured_prd(called, events, window), *([swaps.borrowed] if swaps else [])]
    )
    measured = with_tests(measured, registered, declared, window)
    measured = measured if only is None else measured.filter(is_wanted)

    measured = measured.cast({"registration": pl.Enum(registered["registration"])})
    active = registered[measured["registration"].to_physical().unique()]
    parameters = Parameters(case.parameters, delivery_year(window.day))
    sites = nominate(sites.join(active, on="resource", how="semi"), parameters, window.day)
    sites = sites.with_columns(incomplete_day=_incomplete_day(case, sites, window))
    workings = Workings(measured, sites, loads.grid_of(case.readings, sites["meter"], window), baselines)
    registrations = workings.by_registration(final=final, each=each)
    registrations = swaps.apply(decode_names(registrations)) if swaps else registrations

    unpriced = with_kind(called.filter(is_wanted, pl.col("lmp").is_null()), declared.pais)
    key = ["start", "kind", "resource"]
    demand = with_telemetry_part(resource_reductions(registrations, sites), registrations).join(
        unpriced.select(*key, no_lmp=pl.lit(True)).unique(), on=key, how="full", coalesce=True
    )
    output = _metered_output(case, declared, window).filter(is_wanted)
    totals = pl.concat([demand, output, TOTALS.to_frame()], how="diagonal")
    flags = pl.col("missing", "incomplete_day", "no_lmp").fill_null(False)
    return Measured(workings, registrations, totals.with_columns(flags).select(TOTALS.names()), totals)


def _incomplete_day(case: Case, sites: pl.DataFrame, window: Window) -> pl.Expr:
    prd_meters = sites.filter(IS_PRD)["meter"]
    if prd_meters.is_empty():
        return pl.lit(False)
    readings = case.readings.filter(pl.col("meter").is_in(prd_meters.implode()))
    incomplete = loads.incomplete_meters(readings, prd_meters, Window.of_day(window.day))
    return IS_PRD & pl.col("meter").is_in(list(incomplete))


def _metered_output(case: Case, declared: Declarations, window: Window) -> pl.DataFrame:
    """The whole output of each resource's meters, which is `missing` when one of several has no data."""
    pais = declared.pais.filter(window.holds_start)
    if pais.is_empty():
        return TOTALS.to_frame()
    units = unit_meters(case).with_columns(meters=pl.len().over("resource"))
    in_pai = hour_of(pl.col("start")).is_in(pais.select(hour_of(pl.col("start")).unique())["start"].implode())
    readings = case.readings.filter(pl.col("meter").is_in(units["meter"].implode())).filter(in_pai)
    on_telemetry = pl.when(pl.col("on_telemetry") > 0).then("on_telemetry")
    return (
        loads.grid_of(readings, units["meter"], window)
        .rows("kw")
        .join(pais, on="start", how="semi")
        .join(units, on="meter")
        .group_by("start", "resource")
        .agg(
            pl.col("meters").first(),
            pl.col("partial_telemetry").any(),
            metered_mw=pl.col("kw").sum() / KW_PER_MW,
            missing=pl.len() < pl.col("meters").first(),
            on_telemetry=(pl.col("source") == TELEMETRY).sum(),
        )
        .with_columns(kind=pl.lit(PAI), telemetry_part=fraction(on_telemetry, pl.col("meters")))
        .drop("meters", "on_telemetry")
    )
