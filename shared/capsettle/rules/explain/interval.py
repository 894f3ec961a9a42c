"""One line of one interval, from its readings to its dollars."""

from dataclasses import replace

import polars as pl

from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.flags import MEANINGS
from capsettle.rules.bill_lines import CHARGE, bill_line
from capsettle.rules.calendar import delivery_year, eastern_day
from capsettle.rules.explain import credits
from capsettle.rules.explain.answers import (
    Explanation,
    NothingToExplainError,
    Part,
    Question,
    UnsettledError,
)
from capsettle.rules.explain.books import Books, MegawattWorkings
from capsettle.rules.explain.charges import charge_steps, financial_steps
from capsettle.rules.explain.commitments import commitment_steps
from capsettle.rules.explain.demand import SITES_TOLD, demand_steps, is_barred
from capsettle.rules.explain.supply import aggregate_steps, supply_steps
from capsettle.rules.frames import stack
from capsettle.rules.kinds import TEST
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.price.pricing import Priced, price
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.rules.steps.formatting import plain_dollars, plain_number
from capsettle.rules.steps.step import (
    Row,
    Step,
    in_stage,
    make_step,
)


def explain_interval(books: Books, entry: Row, asked: Question, *, sees_market: bool) -> Explanation:
    """`entry` is the line on the books. The rules run again on its interval, and must agree with it."""
    start, kind, resource = entry["start"], entry["kind"], entry["resource"]
    year = delivery_year(eastern_day(start))
    workings, parameters = books.workings(start, resource), Parameters(books.case.parameters, year)
    earlier = books.accounts(year).filter(pl.col("start") < start).group_by(ACCOUNT)
    charged_before = earlier.agg(charged_cents=pl.col("charge_cents").sum())
    priced = price(books.case, stack([workings.performance], PERFORMANCE), year, books.scope, charged_before)
    same = (pl.col(name).eq_missing(entry[name]) for name in ("kind", "participant", "resource", "line"))
    if priced.lines.filter(*same)["amount_cents"].sum() != entry["amount_cents"]:
        raise UnsettledError("this interval is being calculated again; ask again in a moment")
    if resource is None:
        of_pool = credits.rest_steps(entry, _pool(priced, kind), priced.workings["rest"])
        return Explanation("", steps=in_stage("Pool", of_pool))

    key = {"kind": kind, "resource": resource, "seller": entry["participant"]}
    rows = zip(
        *(frame.filter(**key).to_dicts() for frame in (workings.performance, priced.performance)), strict=True
    )
    row = next((assessed | charged for assessed, charged in rows), None)
    sold = credits.sold_credits(entry, priced.performance.filter(kind=kind, resource=resource), books.case)
    if row is None and sold.is_empty():
        raise UnsettledError("this interval is being calculated again; ask again in a moment")
    steps, notes, parts = [], [], []
    if row:  # a buyer of auction-specific MW has no row, and sees nothing of the seller's
        steps += in_stage("Commitment", commitment_steps(row, books.case))
        steps += _megawatts(row, workings, parameters, asked, sees_market=sees_market)
        steps += _money(row, entry["line"], priced, books, parameters)
        notes = [f"{flag}: {MEANINGS[flag]}" for flag in (row["flags"] or "").split(";") if flag]
        parts = _sites(workings.sites.filter(kind=kind), asked)
    if sold.height:
        steps += in_stage("Credit", [credits.sold_credit(entry, sold, row)])
    return Explanation(
        "", notes=notes, steps=steps, parts_title="Sites, by kW short" * bool(parts), parts=parts
    )


def _megawatts(
    row: Row, workings: MegawattWorkings, parameters: Parameters, asked: Question, *, sees_market: bool
) -> list[Step]:
    if row["type"] in DEMAND_TYPES:
        meters = workings.sites.filter(kind=row["kind"])["meter"]
        if asked.meter and asked.meter not in meters:
            raise NothingToExplainError(f"{row['resource']} has no such site measured in that interval")
        steps = demand_steps(row, workings, parameters, asked.meter)
    else:
        steps = supply_steps(row, workings, sees_market=sees_market)
    after = [*aggregate_steps(row, workings.performance)]
    if is_barred(row):
        note = "In a transition year only a Capacity Performance commitment earns a bonus."
        after.append(make_step(row, "Bonus that counts", "bonus_mw", "", "Attachment DD §10A(h), (i)", note))
    return steps + in_stage(steps[-1].stage, after)


def _money(row: Row, line: str, priced: Priced, books: Books, parameters: Parameters) -> list[Step]:
    if row["kind"] == TEST:
        note = "A test's interval has no charge of its own. A failed test is billed on a line of its own."
        return [
            Step("Charge", plain_dollars(0), "$", reference="Attachment DD §11A", note=note, stage="Charge")
        ]
    if bill_line(line).side == CHARGE:
        claims = priced.workings["claims"].filter(
            kind=row["kind"], resource=row["resource"], seller=row["seller"]
        )
        return in_stage("Charge", charge_steps(row, claims, books.case, parameters))
    steps = [*financial_steps(row, "bonus")]
    if books.scope == "market":
        pool = _pool(priced, row["kind"])
        return in_stage("Credit", [*steps, *credits.pool_steps(pool), credits.pooled_credit(row, pool)])
    return in_stage("Credit", [*steps, credits.published_credit(row)])


def _pool(priced: Priced, kind: str) -> Row:
    return priced.workings["pools"].filter(kind=kind).row(0, named=True)


def _sites(sites: pl.DataFrame, asked: Question) -> list[Part]:
    if sites.height <= SITES_TOLD:
        return []
    short = (pl.col("nominated_kw") - pl.col("reduction_kw")).alias("short_kw")
    rows = sites.select("registration", "meter", "missing", short).sort(-pl.col("short_kw"), "meter")
    return [
        Part(
            f"{meter} in {registration}{', no data' * missing}",
            plain_number(short_kw),
            "kW",
            replace(asked, meter=meter).as_text(),
        )
        for registration, meter, missing, short_kw in rows.rows()
    ]
