"""Where a question fits several amounts: their total, and the choices that lead on."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from capsettle.rules.bill_lines import CHARGE_LINES, label
from capsettle.rules.calendar import EASTERN
from capsettle.rules.explain.answers import Explanation, Part, Question
from capsettle.rules.kinds import CAPACITY, NON_PAI, PAI
from capsettle.rules.steps.formatting import plain_dollars
from capsettle.rules.steps.step import (
    Row,
    in_stage,
    make_step,
    sum_step,
)

WHO, WHAT = ("participant",), ("event_month", "line")
LEVELS = (WHO, WHAT, ("resource",), ("start", "kind"))
_CENTS, _IS_CHARGE = pl.col("amount_cents"), pl.col("line").is_in(CHARGE_LINES)
_KINDS = {PAI: "PAI", NON_PAI: "Non-PAI Event", CAPACITY: "daily penalties"}


def narrow(rows: pl.DataFrame, question: Question) -> tuple[Question, tuple[str, ...] | None]:
    """Fill in each level on which all rows agree. Also return the first level on which they differ."""
    for level in LEVELS:
        if level[0] in rows.columns:
            choices = rows.select(level).unique()
            if choices.height > 1:
                return question, level
            question = replace(question, **choices.row(0, named=True))
    return question, None


def offer(rows: pl.DataFrame, question: Question, level: tuple[str, ...]) -> Explanation:
    if level == WHO:
        return _offer_participants(rows, question)
    parts = rows.group_by(level).agg(_CENTS.sum()).sort(-_CENTS, *level).to_dicts()
    below = question if level == WHAT else replace(question, bill_month=None)
    offered = [
        Part(_choice_label(row), plain_dollars(row.pop("amount_cents")), "$", replace(below, **row).as_text())
        for row in parts
    ]
    if level == WHAT:
        sums = rows.select(
            charges_cents=_CENTS.filter(_IS_CHARGE).sum(), credits_cents=_CENTS.filter(~_IS_CHARGE).sum()
        )
        totals = sums.with_columns(due_cents=pl.col("charges_cents") - pl.col("credits_cents")).row(
            0, named=True
        )
        steps = in_stage(
            "Together", [make_step(totals, "Net due", "due_cents", "{charges_cents} − {credits_cents}")]
        )
        return Explanation("", steps=steps, parts_title="Lines", parts=offered)
    noun, amounts = "resource" if "resource" in level else "interval", rows.group_by(level).agg(_CENTS.sum())
    addends = amounts["amount_cents"].sort(descending=True).to_list()
    total = sum_step({"amount_cents": sum(addends)}, "Total", "amount_cents", addends, noun)
    return Explanation(
        "", steps=in_stage("Together", [total]), parts_title=f"{noun.capitalize()}s", parts=offered
    )


def _offer_participants(rows: pl.DataFrame, question: Question) -> Explanation:
    """Amounts that belong to no participant are offered by their line instead."""
    due = pl.when(_IS_CHARGE | pl.col("participant").is_null()).then(_CENTS).otherwise(-_CENTS)
    groups = rows.group_by("participant", ownerless=pl.when(pl.col("participant").is_null()).then("line"))
    parts = [
        Part(
            name or label(line),
            plain_dollars(cents),
            "$",
            replace(question, participant=name, line=line or question.line).as_text(),
        )
        for name, line, cents in groups.agg(due.sum())
        .sort(-_CENTS.abs(), "participant", "ownerless", nulls_last=True)
        .rows()
    ]
    return Explanation("", parts_title="Participants, by net due", parts=parts)


def _choice_label(row: Row) -> str:
    if "line" in row:
        return f"{label(row['line'])}, {row['event_month']:%Y-%m}"
    if "resource" in row:
        return str(row["resource"] or "no resource")
    return ", ".join(
        filter(None, (row["start"] and _format_time(row["start"]), _KINDS.get(row["kind"], row["kind"])))
    )


def title(question: Question) -> str:
    whose = ", ".join(filter(None, (question.participant, question.resource)))
    when = f"{question.event_month:%Y-%m}" if question.event_month else ""
    if question.start:
        when = _format_time(question.start)
    bill = f"on the bill of {question.bill_month:%Y-%m}" if question.bill_month else ""
    what = label(question.line) if question.line else "Charges and credits"
    return ", ".join(filter(None, (f"{what} of {whose}" if whose else what, when, bill)))


def _format_time(start: datetime) -> str:
    return f"{start.astimezone(EASTERN):%Y-%m-%d %H:%M %Z}"
