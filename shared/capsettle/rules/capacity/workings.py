"""A charge's daily amounts, and their workings: runs of like days, each with its arithmetic."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import polars as pl

from capsettle.rules.bill_lines import BillLine
from capsettle.rules.calendar import DAY, delivery_year, month_of
from capsettle.rules.case import Case
from capsettle.rules.exact import whole_cents
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.step import (
    Parameter,
    Row,
    Step,
    cite_parameter,
    in_stage,
    make_step,
    sum_step,
)

SUBJECT = ["participant", "resource", "area"]
DAILY = pl.Schema(
    {"line": pl.String(), **dict.fromkeys(SUBJECT, pl.String()), "day": pl.Date(), "cents": pl.Int64()}
)
WORKINGS = pl.Schema(
    {
        **dict.fromkeys(("line", *SUBJECT), pl.String()),
        "first_day": pl.Date(),
        "last_day": pl.Date(),  # in the same month
        "days": pl.Int64(),
        "daily_cents": pl.Int64(),
        "amount_cents": pl.Int64(),
        "formula": pl.String(),  # one day's arithmetic, in steps separated by semicolons
        "reference": pl.String(),
    }
)
SHORTAGES = pl.Schema(
    {
        **dict.fromkeys(("participant", "line", "subject"), pl.String()),  # a resource, or for PRD an area
        "first_day": pl.Date(),
        "last_day": pl.Date(),
        "amount_cents": pl.Int64(),
    }
)


@dataclass(frozen=True)
class DailyLine:
    """A charge or credit. `rows` has `participant`, `day`, `cents`, and the terms of its `formula`."""

    line: BillLine
    rows: pl.DataFrame
    formula: Callable[[Row], str]

    def daily(self) -> pl.DataFrame:
        return pl.concat([DAILY.to_frame(), self._with_line()], how="diagonal").select(DAILY.names())

    def workings(self) -> pl.DataFrame:
        rows = self._with_line()
        terms = [name for name in rows.columns if name != "day"]
        day = pl.col("day")
        differs = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in terms)
        begins = differs | (day.diff() != DAY).fill_null(True) | (month_of(day) == day)
        runs = (
            rows.sort(*(name for name in (*SUBJECT, "product") if name in terms), "day")
            .with_columns(begins=begins)
            .with_columns(ends=pl.col("begins").shift(-1, fill_value=True))
            .select(
                pl.col(terms).filter("begins"), first_day=day.filter("begins"), last_day=day.filter("ends")
            )
        )
        days = (pl.col("last_day") - pl.col("first_day")).dt.total_days() + 1
        described = runs.with_columns(
            formula=pl.Series(map(self.formula, runs.iter_rows(named=True)), dtype=pl.String),
            reference=pl.lit(self.line.section),
            days=days,
            daily_cents="cents",
            amount_cents=pl.col("cents") * days,
        )
        return pl.concat([WORKINGS.to_frame(), described], how="diagonal").select(WORKINGS.names())

    def _with_line(self) -> pl.DataFrame:
        return self.rows.with_columns(line=pl.lit(self.line.code))


def daily_steps(workings: pl.DataFrame, case: Case) -> list[Step]:
    """The `WORKINGS` rows of one line, participant, resource and month."""
    runs, steps = workings.sort("first_day", "area", "line").to_dicts(), []
    for run in runs:
        days = f"{run['first_day']} to {run['last_day']}" if run["days"] > 1 else str(run["first_day"])
        one_day = make_step(run, "Each day", "daily_cents", "", run["reference"])
        steps += in_stage(
            f"{days} in {run['area']}" if run["area"] else days,
            [
                replace(one_day, formula=run["formula"], parameters=tuple(_parameters_in_formula(run, case))),
                make_step(run, "These days", "amount_cents", "{days} × {daily_cents:each day}"),
            ],
        )
    if len(runs) > 1:
        amounts = workings["amount_cents"].to_list()
        total = sum_step({"amount_cents": sum(amounts)}, "Total", "amount_cents", amounts, "period")
        steps += in_stage("Together", [total])
    return steps


def _parameters_in_formula(run: Row, case: Case) -> Iterator[Parameter]:
    area = run["area"] or next(iter(case.resources.filter(resource=run["resource"] or "")["area"]), None)
    parameters = Parameters(case.parameters, delivery_year(run["first_day"]))
    words = re.findall(r"\w+", run["formula"])
    # The price in a daily charge is the commitment's own, and not the parameter of that name.
    for name in case.parameters.drop("delivery_year", "area", "clearing_price").columns:
        if area and name in words:
            yield from cite_parameter(parameters, name, area)


def to_cents(dollars: pl.Expr) -> pl.Expr:
    """A day's amount is rounded once, half up. MW, prices and rates are not rounded."""
    return whole_cents(dollars * 100)
