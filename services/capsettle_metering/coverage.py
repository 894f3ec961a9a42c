"""The meter data that an event day still lacks, for `/v1/coverage` and for alerting's reminders.

A site that an event reached owes the whole day; a generator, a battery or an import owes its PAIs.
A *mask* is an integer with a bit for each minute of an hour, so that readings of any lengths can be combined.
"""

import time
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.messages.metering import CoverageChanged
from capsettle.contracts.ownership import authorised, meter_owners
from capsettle.rules.calendar import (
    DAY,
    HOUR,
    INSTANT,
    INTERVAL,
    INTERVALS_PER_HOUR,
    Window,
    eastern,
    eastern_day,
    hour_of,
    in_force,
)
from capsettle.rules.case import Case
from capsettle.rules.events.dispatch import reach
from capsettle.rules.events.prd import called_prd
from capsettle.rules.frames.grid import FEWEST_TELEMETRY_MINUTES
from capsettle.rules.kinds import TELEMETRY, TEST, ReadingSource
from capsettle.rules.portfolio.meters import meter_routes
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import receipts, snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_metering import store

COVERAGE = pl.Schema(
    {
        "day": pl.Date(),
        **dict.fromkeys(("seller", "resource", "meter"), pl.String()),
        "hours_owed": pl.Int64(),
        "hours": pl.String(),
        "deadline": INSTANT,
    }
)
_WHOLE_HOUR_MASK = 2**60 - 1
_FIRST_INTERVAL_MASK = 2**5 - 1

_PUBLISH_BEFORE_DEADLINE = timedelta(days=30)
_LONGEST_PROVISIONAL = 80 * DAY  # a month and the 45 days to its data deadline, with a few to spare
_DUTY_CYCLE = 1 / 50  # counting reads a whole day of readings, so it may use only this share of the time


def owed_data(
    tx: Transaction,
    reference: Reference,
    day: DayDeclared,
    now: datetime,
    source: ReadingSource | None = None,
) -> pl.DataFrame:
    """`COVERAGE`: a row for each seller and meter that owes anything. An hour is owed once it has ended.

    With a `source`, only its readings count.
    """
    case = reference.case
    due_from_sites, due_from_units = _due_from_sites(case, day), _due_from_units(case, day)
    ended_hours = [hour for hour in Window.of_day(day.day).hours() if hour + HOUR <= now]
    due_mask = pl.col("due_mask")
    reported_mask = pl.when("is_site").then("load_mask").otherwise("output_mask").fill_null(0)
    gaps = [pl.DataFrame(schema={"meter": pl.String, "resource": pl.String, "hour": INSTANT})]
    for hour in ended_hours:
        due = pl.concat([due_from_sites, due_from_units.filter(hour=hour).select(due_from_sites.columns)])
        if due.is_empty():
            continue
        by_sender = authorised(store.load_reported_minutes(tx, hour), reference.derived(meter_owners))
        reported = _reported_masks(by_sender.filter(source=source) if source else by_sender)
        lacking = due.join(reported, on="meter", how="left").filter((reported_mask & due_mask) != due_mask)
        gaps.append(lacking.select("meter", "resource", hour=pl.lit(hour, INSTANT)))
    sellers = case.commitments.filter(in_force(day.day)).select("resource", "seller").unique()
    return (
        _format_gaps(pl.concat(gaps))
        .join(sellers, on="resource", how="left")
        .with_columns(day=day.day, deadline=pl.lit(day.deadline).dt.convert_time_zone("UTC"))
        .select(COVERAGE.names())
        .cast(COVERAGE)
    )


def _reported_masks(by_sender: pl.DataFrame) -> pl.DataFrame:
    """For each `meter`, the intervals in which some one source gives a site's load, or a unit's output."""
    by_source = by_sender.group_by("meter", "source").agg(
        pl.col("minute_mask", "short_mask").fill_null(0).bitwise_or()
    )
    output_mask = pl.col("output_mask")
    # A site's longer readings count only as the hour's average, which needs the whole hour.
    load_mask = (
        pl.when(output_mask == _WHOLE_HOUR_MASK).then(output_mask).otherwise(_intervals_in("short_mask"))
    )
    return (
        by_source.with_columns(output_mask=_intervals_in("minute_mask"))
        .with_columns(load_mask=load_mask)
        .group_by("meter")
        .agg(pl.col("load_mask", "output_mask").bitwise_or())
    )


def _intervals_in(mask: str) -> pl.Expr:
    """The mask of the intervals for which a source has enough minutes."""
    fewest = (
        pl.when(source=TELEMETRY).then(FEWEST_TELEMETRY_MINUTES).otherwise(_FIRST_INTERVAL_MASK.bit_count())
    )
    intervals = (pl.lit(_FIRST_INTERVAL_MASK << 5 * n, pl.Int64) for n in range(INTERVALS_PER_HOUR))
    return pl.sum_horizontal(
        pl.when((pl.col(mask) & each).bitwise_count_ones() >= fewest).then(each) for each in intervals
    )


def _due_from_sites(case: Case, day: DayDeclared) -> pl.DataFrame:
    """Each `meter` and `resource` of a called registration, with the `due_mask` of every hour."""
    sites = registered_sites(case.resources, case.registrations).filter(in_force(day.day))
    registrations = sites.unique("registration")
    called = [
        reach(registrations.filter(~IS_PRD), day.dispatches),
        reach(
            registrations.filter(IS_PRD), day.dispatches.filter(pl.col("lead_minutes").is_null(), kind=TEST)
        ),
        called_prd(
            registrations.filter(IS_PRD),
            declarations_of([day]).without_tests(),
            case.prices,
            Window.of_day(day.day),
        ),
    ]
    reached = sites.join(
        pl.concat(rows.select("registration") for rows in called), on="registration", how="semi"
    )
    return reached.select(
        "meter", "resource", due_mask=pl.lit(_WHOLE_HOUR_MASK, pl.Int64), is_site=True
    ).unique()


def _due_from_units(case: Case, day: DayDeclared) -> pl.DataFrame:
    """Each `meter` and `resource` of a unit, with the `due_mask` of each `hour` that has PAIs in its area."""
    position = (pl.col("start") - hour_of(pl.col("start"))).dt.total_minutes() // (INTERVAL.seconds // 60)
    masks = {n: _FIRST_INTERVAL_MASK << 5 * n for n in range(INTERVALS_PER_HOUR)}
    mask = position.replace_strict(masks, return_dtype=pl.Int64)
    by_area = day.pais.group_by("area", hour=hour_of(pl.col("start"))).agg(due_mask=mask.sum())
    units = case.resources.filter(~pl.col("type").is_in(DEMAND_TYPES)).select("resource", "area")
    return meter_routes(case).join(units, on="resource").join(by_area, on="area").with_columns(is_site=False)


def _format_gaps(gaps: pl.DataFrame) -> pl.DataFrame:
    """Each meter's missing `hours` as Eastern ranges, such as "11:00–12:00, 15:00–24:00", and their count."""
    key, hour = ["meter", "resource"], pl.col("hour")
    clock = "%H:%M"
    until = eastern(hour.max() + HOUR).dt.strftime(clock).replace("00:00", "24:00")
    return (
        gaps.sort(*key, "hour")
        .group_by(*key, run=(hour.diff() != HOUR).fill_null(True).cum_sum(), maintain_order=True)
        .agg(pl.len(), hours=eastern(hour.min()).dt.strftime(clock) + "–" + until)
        .group_by(key)
        .agg(pl.col("hours").str.join(", "), hours_owed=pl.col("len").sum())
    )


class CoveragePublisher:
    """A ticker that publishes what each participant owes, once an event day's data deadline is near."""

    def __init__(self) -> None:
        self._last_inputs: tuple[int, ...] = ()
        self._next_run_s = 0.0  # on the monotonic clock

    def __call__(self, runtime: Runtime) -> None:
        if (began_s := time.monotonic()) < self._next_run_s:
            return
        with runtime.database.transaction() as tx:
            now = runtime.now(tx)
            recent = snapshots.declared_days(tx, eastern_day(now) - _LONGEST_PROVISIONAL)
            days = [day for day in recent if not day.final and day.deadline - now <= _PUBLISH_BEFORE_DEADLINE]
            if not days or not tx.try_lock("reminders"):
                return
            # Count again only after a submission, a change in the registry or a new declaration.
            inputs = (receipts.count(tx), runtime.facts.reference(tx).seq, *(day.revision for day in days))
            if inputs == self._last_inputs:
                return
            for day in days:
                _publish_coverage(runtime, tx, day)
        self._last_inputs = inputs
        self._next_run_s = began_s + (time.monotonic() - began_s) / _DUTY_CYCLE


def _publish_coverage(runtime: Runtime, tx: Transaction, day: DayDeclared) -> None:
    by_participant = (
        owed_data(tx, runtime.facts.reference(tx), day, runtime.now(tx))
        .drop_nulls("seller")
        .group_by(participant="seller")
        .agg(meters=pl.col("meter").n_unique(), hours=pl.col("hours_owed").sum())
        .sort("participant")
    )
    message = CoverageChanged(revision=tx.revision(), day=day.day, deadline=day.deadline, owed=by_participant)
    snapshots.publish_if_changed(tx, message, snapshots.load(tx, CoverageChanged, message.key))
