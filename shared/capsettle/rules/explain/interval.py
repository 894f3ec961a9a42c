"""One line of one interval: the rules' steps in order, from its readings to its dollars."""

from dataclasses import replace

import polars as pl

from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.balancing_ratio import balancing_ratio_step
from capsettle.rules.assess.base_capacity import barred_bonus_steps
from capsettle.rules.assess.demand import demand_steps
from capsettle.rules.assess.flags import MEANINGS
from capsettle.rules.assess.netting import aggregate_steps
from capsettle.rules.assess.supply import UNIT_TYPES, metered_steps, supply_steps
from capsettle.rules.bill_lines import CHARGE, bill_line
from capsettle.rules.calendar import delivery_year, eastern_day
from capsettle.rules.explain.answers import Explanation, NothingToExplainError, Part, Question, UnsettledError
from capsettle.rules.explain.books import Books, MegawattWorkings
from capsettle.rules.frames import stack
from capsettle.rules.kinds import TEST, ChargedKind
from capsettle.rules.measure.reduction import registration_steps, resource_reduction_step, site_steps
from capsettle.rules.measure.substitution import substitution_steps
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitment_steps
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, nomination_steps
from capsettle.rules.price import credits
from capsettle.rules.price.buyers import sold_credit_step, sold_credits
from capsettle.rules.price.frr import financial_steps
from capsettle.rules.price.pricing import Priced, charge_steps, price
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.rules.steps.formatting import plain_dollars, plain_number
from capsettle.rules.steps.step import Row, Step, in_stage

# With more than these, the steps of each are left out, and the sites are offered as choices.
_MOST_SITES = 3
_MOST_REGISTRATIONS = 6
_UNSETTLED = "this interval is being calculated again; ask again in a moment"


def explain_interval(books: Books, entry: Row, question: Question, *, sees_market: bool) -> Explanation:
    """`entry` is the line on the books. The rules run again on its interval, and must agree with it."""
    start, kind, resource = entry["start"], entry["kind"], entry["resource"]
    year = delivery_year(eastern_day(start))
    workings, parameters = books.workings(start, resource), Parameters(books.case.parameters, year)
    earlier = books.accounts(year).filter(pl.col("start") < start).group_by(ACCOUNT)
    charged_before = earlier.agg(charged_cents=pl.col("charge_cents").sum())
    priced = price(books.case, stack([workings.performance], PERFORMANCE), year, books.scope, charged_before)
    same = (pl.col(name).eq_missing(entry[name]) for name in ("kind", "participant", "resource", "line"))
    if priced.lines.filter(*same)["amount_cents"].sum() != entry["amount_cents"]:
        raise UnsettledError(_UNSETTLED)
    if resource is None:
        of_pool = credits.rest_steps(entry, _pool(priced, kind), priced.workings["rest"])
        return Explanation("", steps=in_stage("Pool", of_pool))

    key = {"kind": kind, "resource": resource, "seller": entry["participant"]}
    assessed, charged = (rows.filter(**key).to_dicts() for rows in (workings.performance, priced.performance))
    row = next((mw | money for mw, money in zip(assessed, charged, strict=True)), None)
    sold = sold_credits(entry, priced.performance.filter(kind=kind, resource=resource), books.case)
    if row is None and sold.is_empty():
        raise UnsettledError(_UNSETTLED)
    steps, notes, parts = [], [], []
    if row:  # a buyer of auction-specific MW has no row, and sees nothing of the seller's
        steps += in_stage("Commitment", commitment_steps(row, books.case))
        if row["type"] in DEMAND_TYPES:
            steps += _demand_steps(row, workings, parameters, question.meter)
        else:
            steps += _supply_steps(row, workings, sees_market=sees_market)
        steps += in_stage(
            steps[-1].stage, [*aggregate_steps(row, workings.performance), *barred_bonus_steps(row)]
        )
        steps += _money_steps(row, entry["line"], priced, books, parameters)
        notes = [f"{flag}: {MEANINGS[flag]}" for flag in (row["flags"] or "").split(";") if flag]
        parts = _site_choices(workings.sites.filter(kind=kind), question)
    if sold.height:
        steps += in_stage("Credit", [sold_credit_step(entry, sold, row)])
    parts_title = "Sites, by kW short" if parts else ""
    return Explanation("", notes=notes, steps=steps, parts_title=parts_title, parts=parts)


def _demand_steps(
    row: Row, workings: MegawattWorkings, parameters: Parameters, meter: str | None
) -> list[Step]:
    """From sites to registrations to the resource. With a `meter`, only that site's steps are given."""
    sites = workings.sites.filter(kind=row["kind"]).sort("registration", "meter")
    registrations = workings.registrations.filter(kind=row["kind"]).sort("registration")
    if meter:
        detailed = sites.filter(meter=meter)
        if detailed.is_empty():
            raise NothingToExplainError(f"{row['resource']} has no such site measured in that interval")
    else:
        detailed = sites if sites.height <= _MOST_SITES else sites.clear()
    has_detail = pl.col("registration").is_in(detailed["registration"].implode())
    steps = []
    for registration in registrations.filter(has_detail | (pl.len() <= _MOST_REGISTRATIONS)).to_dicts():
        name = registration["registration"]
        for site in detailed.filter(registration=name).to_dicts():
            of_site = [*nomination_steps(site, parameters), *site_steps(site, workings.readings)]
            steps += in_stage(f"Site {site['meter']} ({site['method'].upper()})", of_site)
        own = registration_steps(registration, sites.filter(registration=name))
        steps += in_stage(f"Registration {name}", [*own, *substitution_steps(registration)])
    row = workings.resources.filter(kind=row["kind"]).row(0, named=True) | row
    of_resource = [resource_reduction_step(row, registrations), *demand_steps(row)]
    return steps + in_stage(f"Resource {row['resource']}", of_resource)


def _supply_steps(row: Row, workings: MegawattWorkings, *, sees_market: bool) -> list[Step]:
    steps = []
    if row["type"] in UNIT_TYPES:
        ratio = workings.ratio.row(0, named=True)
        steps = in_stage("Market", [balancing_ratio_step(ratio, sees_market=sees_market)])
    of_resource = [*metered_steps(row, workings.resources, workings.readings), *supply_steps(row)]
    return steps + in_stage(f"Resource {row['resource']}", of_resource)


def _money_steps(row: Row, code: str, priced: Priced, books: Books, parameters: Parameters) -> list[Step]:
    if row["kind"] == TEST:
        note = "A test's interval has no charge of its own. A failed test is billed on a line of its own."
        return in_stage(
            "Charge", [Step("Charge", plain_dollars(0), "$", reference="Attachment DD §11A", note=note)]
        )
    line = bill_line(code)
    if line.side == CHARGE:
        return in_stage("Charge", charge_steps(line, row, priced, books.case, parameters))
    steps = [*financial_steps(row, "bonus")]
    if books.scope == "market":
        pool = _pool(priced, row["kind"])
        return in_stage("Credit", [*steps, *credits.pool_steps(pool), credits.pooled_credit_step(row, pool)])
    return in_stage("Credit", [*steps, credits.published_credit_step(row)])


def _pool(priced: Priced, kind: ChargedKind) -> Row:
    return priced.workings["pools"].filter(kind=kind).row(0, named=True)


def _site_choices(sites: pl.DataFrame, question: Question) -> list[Part]:
    if sites.height <= _MOST_SITES:
        return []
    short = (pl.col("nominated_kw") - pl.col("reduction_kw")).alias("short_kw")
    rows = sites.select("registration", "meter", "missing", short).sort(-pl.col("short_kw"), "meter")
    return [
        Part(
            f"{meter} in {registration}" + (", no data" if missing else ""),
            plain_number(short_kw),
            "kW",
            replace(question, meter=meter).as_text(),
        )
        for registration, meter, missing, short_kw in rows.rows()
    ]
