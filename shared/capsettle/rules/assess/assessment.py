"""From resource totals to each seller's shortfall and Bonus MW."""

from dataclasses import dataclass

import polars as pl

from capsettle.rules.assess.balancing_ratio import balancing_ratios
from capsettle.rules.assess.base_capacity import with_base_terms, with_bonus_for_the_committed
from capsettle.rules.assess.demand import demand_performance
from capsettle.rules.assess.flags import flags_column
from capsettle.rules.assess.netting import net_aggregates
from capsettle.rules.assess.supply import IS_UNIT, resource_output, supply_performance
from capsettle.rules.calendar import INSTANT, INTERVAL, Window
from capsettle.rules.case import Case, Scope
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.exact import EXACT
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import holdings

MW_COLUMNS = ("expected_mw", "actual_mw", "excused_mw", "shortfall_mw", "bonus_mw")

INTERVALS = pl.Schema({"start": INSTANT, "kind": pl.String(), "balancing_ratio": EXACT, "flags": pl.String()})
PERFORMANCE = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("kind", "resource", "seller", "type", "area"), pl.String()),
        **dict.fromkeys(MW_COLUMNS, EXACT),
        "no_data_mw": EXACT,  # the part of expected_mw that rests on meters without data
        "base_part": EXACT,  # the fraction of shortfall_mw that is Base Capacity's
        "physical_part": EXACT,  # the fraction of the shortfall or bonus under FRR's physical option
        "aggregate": pl.String(),
        "flags": pl.String(),
        "telemetry_mw": EXACT,  # the part of expected_mw that rests on meters measured by telemetry
    }
)
UNASSESSED = pl.Schema({"start": INSTANT, "resource": pl.String(), "flags": pl.String()})


@dataclass(frozen=True)
class Assessed:
    """Frames with at least the columns of `INTERVALS`, `PERFORMANCE` and `UNASSESSED`, and their workings."""

    intervals: pl.DataFrame
    performance: pl.DataFrame
    unassessed: pl.DataFrame


def assess(
    case: Case, declared: Declarations, window: Window, totals: pl.DataFrame, scope: Scope, *, final: bool
) -> Assessed:
    pais = declared.pais.filter(window.holds_start)
    owners = holdings(case.resources, commitments_of(case), window.day)
    with_terms = with_base_terms(owners, case, window.day)
    operations = _operations_by_interval(case.operations, window)

    demand = demand_performance(totals, with_terms, operations)
    output = resource_output(case, pais, totals, operations, with_terms, window.day)
    ratios = balancing_ratios(pais, output, with_terms, demand, case.published, scope)
    supply = supply_performance(output, with_terms, ratios, window.day)
    rows = net_aggregates(pl.concat([demand, supply], how="diagonal"))

    worst_case = pl.col("source") == "worst_case"
    flags = flags_column(
        **{"missing_data" if final else "no_data_yet": pl.col("missing")},
        incomplete_day=pl.col("incomplete_day"),
        telemetry=pl.col("telemetry_part").is_not_null(),
        partial_telemetry=pl.col("partial_telemetry"),
        no_lmp=pl.col("no_lmp"),
        invalid_offer=pl.col("offer_fault").is_not_null(),
        worst_case_ratio=IS_UNIT & pl.col("start").is_in(ratios.filter(worst_case)["start"].implode()),
    )
    return Assessed(
        intervals=ratios.with_columns(flags_column(worst_case_ratio=worst_case)),
        performance=with_bonus_for_the_committed(rows).with_columns(flags),
        unassessed=_unassessed(totals, output, owners),
    )


def _operations_by_interval(operations: pl.DataFrame, window: Window) -> pl.DataFrame:
    """An interval takes the row that is in force at its first instant."""
    first = (pl.col("start") + INTERVAL - pl.duration(microseconds=1)).dt.truncate("5m")
    return (
        operations.with_columns(
            start=pl.max_horizontal(first, pl.lit(window.start, INSTANT)),
            end=pl.min_horizontal("end", pl.lit(window.end, INSTANT)),
        )
        .filter(pl.col("start") < pl.col("end"))
        .with_columns(start=pl.datetime_ranges("start", "end", INTERVAL, closed="left"))
        .explode("start")
        .drop("end")
    )


def _unassessed(totals: pl.DataFrame, output: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """Resources that were called and still have no performance row, so that none drops out in silence."""
    unpriced = totals.filter(pl.col("metered_mw").is_null()).select(
        "start", "resource", flags=pl.lit("no_lmp")
    )
    called = [totals.drop_nulls("expected_part"), output]
    unowned = pl.concat(rows.select("start", "resource") for rows in called).join(
        owners, on="resource", how="anti"
    )
    return pl.concat([unpriced, unowned.with_columns(flags=pl.lit("no_seller"))]).unique()
