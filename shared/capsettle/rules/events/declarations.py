"""Which intervals are Performance Assessment Intervals, and where (Attachment DD §10A(b))."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.areas import RESERVE_ZONES, spread_to_inside
from capsettle.rules.calendar import HOUR, INTERVAL, day_of, floor_to, hour_of, intervals_touched
from capsettle.rules.kinds import NON_PAI, PAI, TEST


@dataclass(frozen=True)
class Declarations:
    """What PJM has called.

    `pais` has `start` and `area`: a row for every area inside the interval's Emergency Action Area.
    `dispatches` has the input's columns and `until`, before which its intervals are assessed.
    """

    pais: pl.DataFrame
    dispatches: pl.DataFrame
    rules_year: int | None = None

    def without_tests(self) -> "Declarations":
        return replace(self, dispatches=self.dispatches.filter(pl.col("kind").ne_missing(TEST)))

    def dispatched_intervals(self) -> pl.DataFrame:
        return intervals_touched(self.dispatches.with_columns(end=pl.col("until"))).drop("end", "until")

    def starts(self) -> pl.Series:
        """Every interval with a PAI or a dispatch anywhere."""
        return pl.concat([self.pais["start"], self.dispatched_intervals()["start"]]).unique().sort()

    def hours(self) -> list[datetime]:
        return self.starts().to_frame().select(hour_of(pl.col("start")).unique().sort())["start"].to_list()

    def days(self) -> list[date]:
        return self.starts().to_frame().select(day_of(pl.col("start")).unique().sort())["start"].to_list()


def declare(
    actions: pl.DataFrame,
    dispatches: pl.DataFrame,
    now: datetime | None = None,
    rules_year: int | None = None,
) -> Declarations:
    """Anything still open is declared through the interval that holds `now`."""
    dispatches = dispatches.with_columns(until=pl.col("end"))
    if now is not None:
        through = floor_to(now, INTERVAL) + INTERVAL
        actions = actions.with_columns(pl.col("end").fill_null(through))
        # Assume that an open dispatch lasts to the end of the hour. An hour counts only with 30 minutes of
        # dispatch, so otherwise its first half hour would not be assessed while it runs.
        dispatches = dispatches.with_columns(
            pl.col("until").fill_null(through), pl.col("end").fill_null(floor_to(now, HOUR) + HOUR)
        )
    if actions["end"].has_nulls() or dispatches["end"].has_nulls():
        raise ValueError("an action or dispatch is still open, so the time now is needed")
    return Declarations(
        _pais(actions, rules_year), dispatches.filter(pl.col("until") > pl.col("start")), rules_year
    )


def _pais(actions: pl.DataFrame, rules_year: int | None) -> pl.DataFrame:
    action = pl.col("action")
    posted = intervals_touched(actions.filter(action.is_in(tariff.SETTLING_ACTIONS)))
    by_zone = tariff.PAI_NEEDS_WHOLE_RESERVE_ZONE.at(day_of(pl.col("start")), rules_year)
    as_posted = posted.filter(
        (action == tariff.DECLARED_PAI) | (~by_zone & action.is_in(tariff.EMERGENCY_ACTIONS))
    )
    areas = pl.concat([as_posted.select("start", "area"), _whole_reserve_zones(posted.filter(by_zone))])
    return spread_to_inside(areas, ["start"]).sort("start", "area")


def _whole_reserve_zones(posted: pl.DataFrame) -> pl.DataFrame:
    action = pl.col("action")
    covering = spread_to_inside(posted, ["start", "action"]).filter(pl.col("area").is_in(list(RESERVE_ZONES)))
    shortages = posted.filter(action == tariff.RESERVE_SHORTAGE)
    last_resort = covering.filter(action.is_in(tariff.LAST_RESORT_ACTIONS))
    with_shortage = covering.filter(action.is_in(tariff.SHORTAGE_ACTIONS)).join(
        shortages, on=["start", "area"], how="semi"
    )
    return pl.concat([last_resort, with_shortage]).select("start", "area")


def with_kind(rows: pl.DataFrame, pais: pl.DataFrame) -> pl.DataFrame:
    """`kind` is `pai` where the row's area is inside the Emergency Action Area, and `non_pai` elsewhere."""
    joined = rows.join(pais.with_columns(kind=pl.lit(PAI)), on=["start", "area"], how="left")
    return joined.with_columns(pl.col("kind").fill_null(NON_PAI))
