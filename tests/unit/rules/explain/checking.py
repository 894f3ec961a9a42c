"""Following an explanation's choices, and doing its printed arithmetic again."""

import re
from dataclasses import replace
from datetime import date, datetime
from fractions import Fraction

import polars as pl

from capsettle.rules.explain.answers import Question


def question(ask):
    months = {name: date.fromisoformat(f"{text}-01") for name, text in ask.items() if name.endswith("_month")}
    start = ask.get("start") and datetime.fromisoformat(ask["start"])
    return replace(Question(**ask), **months, start=start)


def unlike_questions(results, *, every=False):
    """Questions with their settled cents: one for each kind of bill line and of interval, or `every` one."""

    def some(rows, *alike):
        rows = rows.sort(pl.all())
        return (rows if every else rows.unique(alike, keep="last", maintain_order=True)).to_dicts()

    for row in some(results.bills, "line"):
        yield (
            Question(row["participant"], row["line"], row["event_month"], row["bill_month"]),
            row["amount_cents"],
        )
    rows = results.lines.filter(pl.col("kind") != "capacity").join(
        results.performance.rename({"seller": "participant"}),
        ["start", "kind", "resource", "participant"],
        "left",
    )
    for row in some(rows, "line", "type", "flags", pl.col("excused_mw") > 0):
        where = {name: row[name] for name in ("participant", "line", "resource", "start", "kind")}
        yield Question(**where), row["amount_cents"]
    paid = results.lines.rename({"participant": "seller"})
    for row in some(results.performance.join(paid, ["start", "kind", "resource", "seller"], "anti"), "kind"):
        yield Question(row["seller"], resource=row["resource"], start=row["start"], kind=row["kind"]), 0


def wrong_steps(explanation):
    """Steps whose figures do not give their value, beyond what six places and whole cents explain."""
    return [step for step in explanation.steps if step.numbers and not _adds_up(step)]


def _adds_up(step):
    source = step.numbers.replace("×", "*").replace("−", "-")
    assert re.fullmatch(r"([-+*/(),. 0-9]|min|max)+", source), step
    result = eval(re.sub(r"[\d.]+", r"Fraction('\g<0>')", source), {"Fraction": Fraction})
    rounding = Fraction("0.0101") if step.unit.startswith("$") else Fraction("0.00001")
    operands = [Fraction(each) for each in re.findall(r"[\d.]+", source)]
    is_cut = any(re.search(r"\.\d{5}", text) for text in (source, step.value))
    cut = max(*operands, abs(result)) * Fraction("0.00001") if is_cut else 0
    return abs(result - Fraction(step.value)) <= rounding + cut
