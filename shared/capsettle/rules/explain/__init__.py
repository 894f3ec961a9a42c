"""Answers a question about any amount, however vague the question. Start at `explain`.

This package finds the rows, offers choices and puts the steps in order. Each step's formula and wording are
beside the expression that it explains, in the rule's own module.
"""

from dataclasses import replace
from datetime import UTC
from difflib import get_close_matches

import polars as pl

from capsettle.rules.billing.bills import bills, instalment_steps, instalments, interest_steps
from capsettle.rules.calendar import INTERVAL, eastern_day, floor_to, in_force
from capsettle.rules.capacity.workings import daily_steps
from capsettle.rules.case import Case
from capsettle.rules.explain import choices
from capsettle.rules.explain.answers import Explanation, Instalment, NothingToExplainError, Question
from capsettle.rules.explain.books import Books
from capsettle.rules.explain.entries import OF_INTEREST, daily_workings, entries, interest_rows, matching_rows
from capsettle.rules.explain.interval import explain_interval
from capsettle.rules.kinds import CAPACITY
from capsettle.rules.portfolio.meters import meter_routes
from capsettle.rules.steps.formatting import plain_dollars

_MOST_PARTS = 300
_NAMES_OFFERED = 8


def explain(books: Books, question: Question, viewer: str | None = None) -> Explanation:
    """The steps to the one amount that fits the question, or the choices among several.

    A `viewer` is a participant that may see only its own amounts. Raises `NothingToExplainError`.
    """
    if viewer is not None and question.participant not in (None, viewer):
        raise NothingToExplainError("this key sees only its own participant's charges and credits")
    start = question.start and floor_to(question.start.astimezone(UTC), INTERVAL)
    question = replace(question, participant=viewer or question.participant, start=start)
    if question.meter and not question.resource:
        question = replace(question, resource=_resource_of_meter(books.case, question))

    totals = books.totals()
    billed, spread = bills(books.case, totals, books.scope), instalments(books.case, totals, books.scope)
    is_whole = not (question.resource or question.start or question.kind)
    question = (
        question if is_whole else replace(question, bill_month=None)
    )  # only a whole line has instalments
    original, rows, level = question, matching_rows(billed, question), None
    if is_whole and rows.height:
        question, level = choices.narrow(rows, question)
    elif is_whole and question.bill_month:
        raise _no_match_error(books, billed, original, viewer)
    if level is None:
        with_unpaid = not is_whole or rows.is_empty()
        rows = entries(books, spread, question, with_unpaid=with_unpaid)
        if rows.is_empty():
            raise _no_match_error(books, billed, original, viewer)
        question, level = choices.narrow(rows, question)

    found = (
        choices.offer(rows, question, level)
        if level
        else _explain_entry(books, rows, spread, question, viewer)
    )
    if is_whole and level not in (choices.WHO, choices.WHAT):
        found = _with_bills(found, billed, spread, question)
    return replace(
        found,
        title=choices.title(question),
        amount=found.steps[-1].value if found.steps else None,
        final=not set(rows["event_month"]) & set(books.provisional_months()),
        parts=found.parts[:_MOST_PARTS],
        parts_left_out=max(0, len(found.parts) - _MOST_PARTS),
    )


def _resource_of_meter(case: Case, question: Question) -> str:
    """The meter's resource. If its site has moved, the one on the question's day, or else the latest."""
    own = matching_rows(case.commitments.rename({"seller": "participant"}), question)
    registered = case.registrations.select("meter", "resource", "first_day", "last_day")
    routes = meter_routes(case).filter(meter=question.meter).join(own, on="resource", how="semi")
    routes = routes.join(registered, on=["meter", "resource"], how="left")
    if question.start:
        routes = routes.filter(in_force(eastern_day(question.start)))
    if routes.is_empty():
        when = " then" if question.start else ""
        raise NothingToExplainError(f"no resource has a meter named {question.meter!r}{when}")
    return str(routes.sort("last_day", "resource", nulls_last=True)["resource"][-1])


def _explain_entry(
    books: Books, rows: pl.DataFrame, spread: pl.DataFrame, question: Question, viewer: str | None
) -> Explanation:
    if question.kind == CAPACITY:
        return Explanation("", steps=daily_steps(matching_rows(daily_workings(books), question), books.case))
    question = replace(question, bill_month=None)
    if question.kind == OF_INTEREST:
        return Explanation(
            "", steps=interest_steps(matching_rows(interest_rows(spread), question).row(0, named=True))
        )
    return explain_interval(books, rows.row(0, named=True), question, sees_market=viewer is None)


def _with_bills(
    found: Explanation, billed: pl.DataFrame, spread: pl.DataFrame, question: Question
) -> Explanation:
    """Add the bills that a whole line falls on and, if the question names one, the steps to its part."""
    rows = matching_rows(billed, replace(question, bill_month=None))
    steps = list(found.steps)
    for row in matching_rows(billed, question).to_dicts() if question.bill_month else ():
        steps += instalment_steps(row, matching_rows(spread, question))
    listed = [
        Instalment(f"{month:%Y-%m}", plain_dollars(cents))
        for month, cents in rows.select("bill_month", "amount_cents").rows()
    ]
    return replace(found, steps=steps, billed=listed)


def _no_match_error(
    books: Books, billed: pl.DataFrame, question: Question, viewer: str | None
) -> NothingToExplainError:
    """The error names the first part of the question that matches nothing, and values that would match."""
    sellers = books.case.commitments.select("resource", participant="seller")
    known = pl.concat([billed, sellers], how="diagonal").select(
        "participant", "line", "resource", "event_month", "bill_month"
    )
    known, texts = matching_rows(known, Question(viewer)), question.as_text()
    for name in known.columns:
        values = known[name].drop_nulls().unique().sort()
        names = (values.dt.strftime("%Y-%m") if name.endswith("_month") else values).to_list()
        if name in texts and texts[name] not in names and names:
            offered = get_close_matches(texts[name], names, _NAMES_OFFERED) or names[:_NAMES_OFFERED]
            what = f"{name.replace('_', ' ')} {texts[name]!r}"
            return NothingToExplainError(f"there is nothing for the {what}; try {', '.join(offered)}")
        if name == "participant":
            known = matching_rows(known, Question(question.participant))
    has_own_parts = len(texts) > (1 if viewer else 0)  # a viewer's name is filled in for it
    hint = "; ask with less, and choose from what is offered" if has_own_parts else ""
    return NothingToExplainError(f"no charge, credit or assessed interval fits{hint}")
