"""Events as people speak of them: a dispatch, or an unbroken run of PAIs in one area."""

import hashlib
from datetime import datetime
from typing import Any

import polars as pl

from capsettle.contracts.messages.emergency import EVENTS
from capsettle.rules.areas import outermost
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations, declare
from capsettle.rules.frames import stack
from capsettle.rules.kinds import DISPATCH, PAI, TEST

_IDENTITY = ("kind", "area", "lead_minutes", "registration", "start")


def events_of(case: Case, declared: Declarations, now: datetime) -> pl.DataFrame:
    """`EVENTS`. An event keeps its id when it is extended or cut short."""
    next_interval = declare(case.actions, case.dispatches.clear(), now + INTERVAL)
    # A run that another five minutes would lengthen is still open.
    ended = _pai_runs(next_interval.pais).with_columns(ended=True)
    runs = _pai_runs(declared.pais).join(ended, on=["area", "start", "end"], how="left")
    pais = runs.select("area", "start", end=pl.when("ended").then("end"), kind=pl.lit(PAI))
    both = pl.concat([EVENTS.to_frame(), pais, _dispatch_events(case.dispatches)], how="diagonal")
    ids = pl.Series("event", [_event_id(row) for row in both.select(_IDENTITY).to_dicts()], pl.String)
    return stack([both.with_columns(ids)], EVENTS).sort("start", "event")


def _dispatch_events(dispatches: pl.DataFrame) -> pl.DataFrame:
    end = pl.when(pl.col("end").is_not_null().all()).then(pl.col("end").max())
    kind = pl.when(kind=TEST).then("kind").otherwise(pl.lit(DISPATCH))
    return dispatches.with_columns(kind=kind).group_by(_IDENTITY).agg(end)


def _pai_runs(pais: pl.DataFrame) -> pl.DataFrame:
    intervals = pais.group_by("start").agg("area")
    areas = pl.Series("area", map(outermost, intervals["area"].to_list()), pl.List(pl.String))
    begins_run = (pl.col("start").diff().over("area") != INTERVAL).fill_null(True)
    return (
        intervals.with_columns(areas)
        .explode("area")
        .drop_nulls("area")
        .sort("area", "start")
        .group_by("area", run=begins_run.cum_sum())
        .agg(pl.col("start").min(), end=pl.col("start").max() + INTERVAL)
        .drop("run")
    )


def _event_id(event: dict[str, Any]) -> str:
    parts = [event["kind"], f"{event['start']:%Y%m%dT%H%M%SZ}", event["area"], event["lead_minutes"]]
    if registration := event["registration"]:
        parts.append(
            hashlib.sha256(registration.encode()).hexdigest()[:10]
        )  # a name may not be safe in a URL
    return "-".join(str(part) for part in parts if part)
