"""Measuring PJM's tests of Demand Resources and PRD, which is done as for any dispatch.

`CALLS` records when each registration was tested or assessed. `capacity/dr_tests/` decides from it who
passed, failed or is excused.
"""

from dataclasses import replace

import polars as pl

from capsettle.rules.calendar import INSTANT, Window
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.dispatch import measured_demand
from capsettle.rules.exact import EXACT
from capsettle.rules.frames.lookup import decode_names
from capsettle.rules.kinds import TEST
from capsettle.rules.portfolio.nomination import IS_PRD

CALLS = pl.Schema(
    {
        "start": INSTANT,
        "kind": pl.String(),
        "registration": pl.String(),
        "reduction_kw": EXACT,  # only in a test
        "missing": pl.Boolean(),  # only in a test
    }
)
_IS_TEST = pl.col("kind") == TEST


def with_tests(
    measured: pl.DataFrame, registrations: pl.DataFrame, declared: Declarations, window: Window
) -> pl.DataFrame:
    """Add the tested intervals to those measured in real events. Where they overlap, the event counts."""
    tests = declared.dispatches.filter(kind=TEST)
    if tests.is_empty():
        return measured
    # PRD is tested whatever the price. It has no lead time, so a test for one lead time leaves it out.
    testable = registrations.with_columns(lead_minutes=pl.when(IS_PRD).then(0).otherwise("lead_minutes"))
    tested = measured_demand(
        testable, replace(declared, pais=declared.pais.clear(), dispatches=tests), window
    )
    outside_events = tested.join(measured, on=["registration", "start"], how="anti")
    return pl.concat([measured, outside_events.with_columns(kind=pl.lit(TEST))])


def calls(registrations: pl.DataFrame) -> pl.DataFrame:
    """`CALLS` and `resource`, from measured registrations: each interval tested, or assessed in an event."""
    in_test = pl.when(_IS_TEST).then(pl.col("reduction_kw", "missing"))
    rows = registrations.lazy().with_columns(pl.col("missing") | pl.col("incomplete_day"))
    counts = _IS_TEST | (pl.col("obliged") & pl.col("has_weight"))
    return rows.filter(counts).with_columns(in_test).select(*CALLS, "resource").collect()


def compact_calls(rows: pl.DataFrame) -> pl.DataFrame:
    """Reduce one season's `CALLS` to all tests, and each registration's first event of each kind."""
    firsts = (
        rows.lazy().group_by("kind", "registration").agg(pl.col("start").min()).collect().filter(~_IS_TEST)
    )
    both = pl.concat([rows.filter(_IS_TEST).select(CALLS.names()), firsts], how="diagonal")
    return decode_names(both).sort("start", "registration")
