"""Splitting a case into submissions, in time order or in random order."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.tables import DISPATCHES, LEAD_MINUTES, READINGS, TABLES
from capsettle.rules.calendar import INSTANT, INTERVAL, floor_to
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import declare

_MOST_READINGS = 200_000
_SHUFFLED_PIECES = {READINGS.name: 16}
_USUAL_PIECES = 3
_SHARE_SENT_TWICE = 0.25
_METER_DELAY = timedelta(minutes=3)  # a moment falls this long after an interval, when its data is in
_AT = pl.col("at")


@dataclass(frozen=True)
class Submission:
    table: str
    rows: pl.DataFrame = field(repr=False)
    id: str


@dataclass(frozen=True)
class Moment:
    """One step of the clock, with the data that has arrived since the step before."""

    now: datetime
    submissions: list[Submission]


def event_span(case: Case) -> tuple[datetime, datetime] | None:
    """From before the first notice to after the last interval. None if the case has no event."""
    spans = pl.concat(rows.select("start", "end") for rows in (case.actions, case.dispatches))
    if spans.is_empty():
        return None
    first, last = spans.select(pl.col("start").min(), pl.col("end").max()).row(0)
    first_notice = first - timedelta(minutes=max(LEAD_MINUTES))
    return floor_to(first_notice, INTERVAL), floor_to(last, INTERVAL) + INTERVAL


def in_time_order(case: Case, begins: datetime, most_moments: int) -> Iterator[Moment]:
    """The registry and all earlier data come at `begins`, and the event in about `most_moments` steps."""
    timed = {
        table.name: rows.with_columns(at=_known_at(table).clip(lower_bound=pl.lit(begins, INSTANT)))
        for table, rows in _input_tables(case)
    }
    times = pl.concat([pl.Series("at", [begins], INSTANT), *(rows["at"] for rows in timed.values())])
    first, *later = times.unique().sort().to_list()
    # Only times within one interval of a declared interval get a step of their own.
    declared = set(declare(case.actions, case.dispatches).starts())
    during = [
        at for at in later if any(floor_to(at, INTERVAL) + n * INTERVAL in declared for n in (-1, 0, 1))
    ]
    every = math.ceil(len(during) / most_moments) or 1
    # The first correction gets a moment of its own, so that its effect can be told apart.
    corrected: list[datetime] = []
    if READINGS.name in timed:
        corrected = timed[READINGS.name].filter(pl.col("version") > 1)["at"].sort().head(1).to_list()
    previous = first - INTERVAL
    for now in sorted({first, *during[::every], *during[-1:], *corrected, *later[-1:]}):
        due = _AT.is_between(previous, now, closed="right")
        parts = (
            _as_submissions(name, rows.filter(due).drop("at"), f"{now:%Y%m%dT%H%M}")
            for name, rows in timed.items()
        )
        yield Moment(now, [submission for part in parts for submission in part])
        previous = now


def _known_at(table: Table) -> pl.Expr:
    """The moment by which each row would have arrived in a real event."""
    if table.owner == "registry" or "start" not in table.schema:
        return pl.datetime(1990, 1, 1, time_zone="UTC")
    known = pl.col("start")
    if table is READINGS:
        known = pl.coalesce("received", known + pl.duration(minutes="minutes"))
    if table is DISPATCHES:
        known -= pl.duration(minutes=pl.col("lead_minutes").fill_null(min(LEAD_MINUTES)))
    return (known - _METER_DELAY + INTERVAL - pl.duration(microseconds=1)).dt.truncate("5m") + _METER_DELAY


def in_random_order(case: Case, seed: int) -> list[Submission]:
    """Some are sent twice: with the same id, like a retry, or with a new one, like a resent file."""
    generator, submissions = random.Random(seed), list[Submission]()
    for table, rows in _input_tables(case):
        # Rows that share a key stay in one piece, but the versions of a reading may be separated.
        fact = pl.struct(*table.key, *(["version"] if table is READINGS else [])).hash(
            generator.getrandbits(32)
        )
        pieces = rows.with_columns(piece=fact % _SHUFFLED_PIECES.get(table.name, _USUAL_PIECES))
        for (number,), piece in sorted(pieces.partition_by("piece", as_dict=True, include_key=False).items()):
            mixed = piece.sample(fraction=1, shuffle=True, seed=generator.getrandbits(32))
            submissions += _as_submissions(table.name, mixed, f"{seed}-{number}")
    again = generator.sample(submissions, math.ceil(len(submissions) * _SHARE_SENT_TWICE))
    submissions += [
        Submission(each.table, each.rows, each.id + generator.choice(("", "-again"))) for each in again
    ]
    generator.shuffle(submissions)
    return submissions


def _input_tables(case: Case) -> Iterator[tuple[Table, pl.DataFrame]]:
    for table in TABLES.values():
        rows: pl.DataFrame = getattr(case, table.name)
        if table is READINGS:
            rows = rows.with_columns(pl.col("version").fill_null(1))  # in a case folder, a blank version is 1
        if not rows.is_empty():
            yield table, rows


def _as_submissions(table: str, rows: pl.DataFrame, label: str) -> list[Submission]:
    parts = [rows] if rows.height else []
    if table == READINGS.name:
        years = rows.group_by(pl.col("start").dt.year(), maintain_order=True)
        parts = [part for _, year in years for part in year.iter_slices(_MOST_READINGS)]
    return [Submission(table, part, f"{table}-{label}-{number}") for number, part in enumerate(parts)]
