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
from capsettle.rules.explain.entries import OF_INTEREST, daily_workings, entries, fitting, interest
from capsettle.rules.explain.interval import explain_interval
from capsettle.rules.kinds import CAPACITY
from capsettle.rules.portfolio.meters import meter_routes
from capsettle.rules.steps.formatting import plain_dollars

_MOST_PARTS = 300
_NAMES_OFFERED = 8


def explain(books: Books, asked: Question, viewer: str | None = None) -> Explanation:
    """`viewer` is a participant that may see only its own. Raises `NothingToExplainError`."""
    if viewer is not None and asked.participant not in (None, viewer):
        raise NothingToExplainError("this key sees only its own participant's charges and credits")
    start = asked.start and floor_to(asked.start.astimezone(UTC), INTERVAL)
    asked = replace(asked, participant=viewer or asked.participant, start=start)
    if asked.meter and not asked.resource:
        asked = replace(asked, resource=_resource_of_meter(books.case, asked))

    totals = books.totals()
    billed, spread = bills(books.case, totals, books.scope), instalments(books.case, totals, books.scope)
    is_whole = not (asked.resource or asked.start or asked.kind)
    asked = asked if is_whole else replace(asked, bill_month=None)  # only a whole line has instalments
    given, rows, level = asked, fitting(billed, asked), None
    if is_whole and rows.height:
        asked, level = choices.narrowed(rows, asked)
    elif is_whole and asked.bill_month:
        raise _nothing(books, billed, given, viewer)
    if level is None:
        with_unpaid = not is_whole or rows.is_empty()
        rows = entries(books, spread, asked, with_unpaid=with_unpaid)
        if rows.is_empty():
            raise _nothing(books, billed, given, viewer)
        asked, level = choices.narrowed(rows, asked)

    found = choices.offer(rows, asked, level) if level else _one(books, rows, spread, asked, viewer)
    if is_whole and level not in (choices.WHO, choices.WHAT):
        found = _with_bills(found, billed, spread, asked)
    return replace(
        found,
        title=choices.title(asked),
        amount=found.steps[-1].value if found.steps else None,
        final=not set(rows["event_month"]) & set(books.provisional_months()),
        parts=found.parts[:_MOST_PARTS],
        parts_left_out=max(0, len(found.parts) - _MOST_PARTS),
    )


def _resource_of_meter(case: Case, asked: Question) -> str:
    """The one that it is registered to on the day, or else last, where a site has moved."""
    own = fitting(case.commitments.rename({"seller": "participant"}), asked)
    registered = case.registrations.select("meter", "resource", "first_day", "last_day")
    routes = meter_routes(case).filter(meter=asked.meter).join(own, on="resource", how="semi")
    routes = routes.join(registered, on=["meter", "resource"], how="left")
    if asked.start:
        routes = routes.filter(in_force(eastern_day(asked.start)))
    if routes.is_empty():
        raise NothingToExplainError(
            f"no resource has a meter named {asked.meter!r}{' then' * bool(asked.start)}"
        )
    return str(routes.sort("last_day", "resource", nulls_last=True)["resource"][-1])


def _one(
    books: Books, rows: pl.DataFrame, spread: pl.DataFrame, asked: Question, viewer: str | None
) -> Explanation:
    if asked.kind == CAPACITY:
        return Explanation("", steps=daily_steps(fitting(daily_workings(books), asked), books.case))
    asked = replace(asked, bill_month=None)
    if asked.kind == OF_INTEREST:
        return Explanation("", steps=interest_steps(fitting(interest(spread), asked).row(0, named=True)))
    return explain_interval(books, rows.row(0, named=True), asked, sees_market=viewer is None)


def _with_bills(
    found: Explanation, billed: pl.DataFrame, spread: pl.DataFrame, asked: Question
) -> Explanation:
    """A whole line: the bills that it falls on, and how the one asked for gets its part."""
    rows = fitting(billed, replace(asked, bill_month=None))
    steps = list(found.steps)
    for row in fitting(billed, asked).to_dicts() if asked.bill_month else ():
        steps += instalment_steps(row, fitting(spread, asked))
    shown = [
        Instalment(f"{month:%Y-%m}", plain_dollars(cents))
        for month, cents in rows.select("bill_month", "amount_cents").rows()
    ]
    return replace(found, steps=steps, billed=shown)


def _nothing(
    books: Books, billed: pl.DataFrame, asked: Question, viewer: str | None
) -> NothingToExplainError:
    """Names the first part of the question that fits nothing, with what would."""
    sellers = books.case.commitments.select("resource", participant="seller")
    known = pl.concat([billed, sellers], how="diagonal").select(
        "participant", "line", "resource", "event_month", "bill_month"
    )
    known, texts = fitting(known, Question(viewer)), asked.as_text()
    for name in known.columns:
        values = known[name].drop_nulls().unique().sort()
        names = (values.dt.strftime("%Y-%m") if name.endswith("_month") else values).to_list()
        if name in texts and texts[name] not in names and names:
            offered = get_close_matches(texts[name], names, _NAMES_OFFERED) or names[:_NAMES_OFFERED]
            what = f"{name.replace('_', ' ')} {texts[name]!r}"
            return NothingToExplainError(f"there is nothing for the {what}; try {', '.join(offered)}")
        if name == "participant":
            known = fitting(known, Question(asked.participant))
    hint = "; ask with less, and choose from what is offered" if len(texts) > bool(viewer) else ""
    return NothingToExplainError(f"no charge, credit or assessed interval fits{hint}")
