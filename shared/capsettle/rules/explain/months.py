"""Amounts that belong to no interval: daily charges and credits, interest, and instalments."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from capsettle.rules.bill_lines import INTEREST
from capsettle.rules.calendar import delivery_year
from capsettle.rules.case import Case
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.formatting import plain_dollars
from capsettle.rules.steps.step import (
    APPORTIONED,
    Parameter,
    Row,
    Step,
    cite_parameter,
    in_stage,
    make_step,
    sum_step,
)

_INSTALMENTS = "Attachment DD §10A(j)"


def daily_steps(workings: pl.DataFrame, case: Case) -> list[Step]:
    """The `WORKINGS` rows of one line, participant, resource and month."""
    runs, steps = workings.sort("first_day", "area", "line").to_dicts(), []
    for run in runs:
        days = f"{run['first_day']} to {run['last_day']}" if run["days"] > 1 else str(run["first_day"])
        one_day = make_step(run, "Each day", "daily_cents", "", run["reference"])
        steps += in_stage(
            f"{days} in {run['area']}" if run["area"] else days,
            [
                replace(one_day, formula=run["formula"], parameters=tuple(_parameters_named(run, case))),
                make_step(run, "These days", "amount_cents", "{days} × {daily_cents:each day}"),
            ],
        )
    if len(runs) > 1:
        amounts = workings["amount_cents"].to_list()
        total = sum_step({"amount_cents": sum(amounts)}, "Total", "amount_cents", amounts, "period")
        steps += in_stage("Together", [total])
    return steps


def _parameters_named(run: Row, case: Case) -> Iterator[Parameter]:
    area = run["area"] or next(iter(case.resources.filter(resource=run["resource"] or "")["area"]), None)
    parameters, words = (
        Parameters(case.parameters, delivery_year(run["first_day"])),
        re.findall(r"\w+", run["formula"]),
    )
    # The price in a daily charge is the commitment's own, and not the parameter of that name.
    for name in case.parameters.drop("delivery_year", "area", "clearing_price").columns:
        if area and name in words:
            yield from cite_parameter(parameters, name, area)


def interest_steps(row: Row) -> list[Step]:
    """For the first of the line's `instalments`."""
    if row["line"] == INTEREST.code:
        template = (
            "{principal_cents:charge} / {elected:instalments} × {months_owed:months owed after May}"
            " × {interest_rate:yearly rate} / 12"
        )
        note = "Each instalment after May bears simple interest from 1 June to the end of its own month."
    elif row["participant"] is None:
        template, note = "", "Interest on instalments, with no one to receive it."
    else:
        template = (
            "{pool_cents:all interest} × {credit_cents:bonus credit} / {all_credit_cents:all bonus credits}"
        )
        note = APPORTIONED
    return in_stage("Interest", [make_step(row, "Interest", "spread_cents", template, _INSTALMENTS, note)])


def instalment_steps(billed: Row, instalments: pl.DataFrame) -> list[Step]:
    """For one row of `BILLS`, and the `instalments` that it is made of."""
    name, parts = (
        f"On the bill of {billed['bill_month']:%Y-%m}",
        instalments.filter(pl.col("amount_cents") != 0),
    )
    if parts["amount_cents"].sum() != billed["amount_cents"] or parts["bill_count"].max() == 1:
        return in_stage(
            "Bill", [Step(name, plain_dollars(billed["amount_cents"]), "$", note="Billed at once.")]
        )
    steps = [
        make_step(
            part,
            name if parts.height == 1 else "Instalment",
            "amount_cents",
            "{spread_cents:amount} / {bill_count:instalments}",
            _INSTALMENTS,
            f"Instalment {part['earlier'] + 1} of {part['bill_count']}. Odd cents go on the earliest bills.",
        )
        for part in parts.sort("bill_count").to_dicts()
    ]
    if parts.height > 1:
        amounts = parts.sort("bill_count")["amount_cents"].to_list()
        note = "The part that comes from charges paid in more instalments is paid out in as many."
        steps.append(replace(sum_step(billed, name, "amount_cents", amounts, "instalment"), note=note))
    return in_stage("Bill", steps)
