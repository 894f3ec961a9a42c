"""A test is two hours between 11:00 and 18:00 on a working day, June to March (Attachment DD §11A(b)).

One that is not still counts: PJM sets the time, a retest may be in May, and an event may stand for a test.
"""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.source import findings_about, plain_time
from capsettle.rules.calendar import HOUR, day_of, eastern
from capsettle.rules.case import Case
from capsettle.rules.kinds import TEST
from capsettle.rules.measure.baseline.day_types import with_day_type

_EARLIEST, _LATEST_START = pl.time(11), pl.time(16)
_APRIL = 4


def findings(case: Case) -> Iterator[Finding]:
    tests = case.dispatches.filter(kind=TEST)
    if tests.is_empty():
        return
    is_usual = (
        (pl.col("end") - pl.col("start") == 2 * HOUR).fill_null(True)
        & eastern(pl.col("start")).dt.time().is_between(_EARLIEST, _LATEST_START)
        & (pl.col("day_type") == "weekday")
        & (pl.col("day").dt.month() != _APRIL)
    )
    yield from findings_about(
        with_day_type(tests.with_columns(day=day_of(pl.col("start")))).filter(~is_usual),
        "unusual_test",
        "start",
        lambda row: (
            f"the test from {plain_time(row['start'])} is not two hours between 11:00 and 18:00 "
            "of a working day in a test season; it counts as given"
        ),
    )
