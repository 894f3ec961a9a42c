"""Where a release departed from the tariff, and which changes to a bill each correction explains.

When a change to the rules moves a result, add an entry at the end of `RULE_CORRECTIONS`. An installation
then recalculates once, and the next bill names the entry beside the amounts that it can have moved.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.bill_lines import CREDIT, BillLine, Pool, bill_line
from capsettle.rules.billing.corrections import (
    CAUSES,
    LINE,
    RULE_CORRECTION,
    SHARE_OF_POOL,
    STOP_LOSS,
    Basis,
    changed_lines,
)
from capsettle.rules.calendar import is_summer, month_of, year_of
from capsettle.rules.capacity import deficiency, greater_of, rating_tests
from capsettle.rules.capacity.days import daily_nominations, with_known_nominations
from capsettle.rules.capacity.dr_tests import charges
from capsettle.rules.case import Case, Scope
from capsettle.rules.frames import stack
from capsettle.rules.kinds import PRD, RPM, SUMMER, WINTER
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of

_AMOUNTS = pl.Schema({name: CAUSES[name] for name in (*LINE, "resource")})
_PERFORMANCE_LINES = [line.code for sides in bill_lines.PERFORMANCE_LINES.values() for line in sides.values()]
_LINE, _MONTH = pl.col("line"), pl.col("event_month")
_YEAR = year_of(_MONTH)


@dataclass(frozen=True)
class Evidence:
    """Today's inputs and daily `WORKINGS`, and each `LINE` whose total has changed since the last bill."""

    case: Case
    daily: pl.DataFrame
    changed: pl.DataFrame


@dataclass(frozen=True)
class RuleCorrection:
    day: date
    rule: str  # as it is once corrected
    section: str
    # The `_AMOUNTS` that it bears on directly. What follows through pools and limits is found from these.
    amounts: Callable[[Evidence], pl.DataFrame]

    def __str__(self) -> str:
        return f"correction to the rules of {self.day}: {self.rule} ({self.section})"


def _where_formula_says(line: BillLine, words: str) -> Callable[[Evidence], pl.DataFrame]:
    """For a daily rule whose formula has these words just when the correction applies."""

    def amounts(evidence: Evidence) -> pl.DataFrame:
        rows = evidence.daily.filter(pl.col("formula").str.contains(words, literal=True), line=line.code)
        return rows.with_columns(event_month=month_of(pl.col("first_day")))

    return amounts


def _sellers_by_month(evidence: Evidence) -> pl.DataFrame:
    """The commitment rows in force in each month in which their seller's performance lines changed."""
    months = evidence.changed.filter(_LINE.is_in(_PERFORMANCE_LINES))
    return (
        commitments_of(evidence.case)
        .rename({"seller": "participant"})
        .join(evidence.case.resources.select("resource", "type"), on="resource")
        .join(months.select("event_month", "participant").unique(), on="participant")
        .filter(pl.col("first_day") <= _MONTH.dt.month_end(), pl.col("last_day") >= _MONTH)
    )


def _netted_with(rows: pl.DataFrame, is_corrected: pl.Expr) -> pl.DataFrame:
    """The performance lines of the corrected rows of `_sellers_by_month`, and of those that they net with."""
    seller = ["event_month", "participant"]
    of_type = rows.with_columns(reached=is_corrected.any().over(*seller, "type"))
    in_aggregate = pl.col("aggregate").is_not_null() & pl.col("reached").any().over(*seller, "aggregate")
    lines = pl.DataFrame({"line": _PERFORMANCE_LINES})
    return of_type.filter(pl.col("reached") | in_aggregate).join(lines, how="cross")


def _prd_under_both_plans(evidence: Evidence) -> pl.DataFrame:
    is_prd, is_rpm = pl.col("type") == PRD, pl.col("plan") == RPM
    has_both = (is_prd & is_rpm).any() & (is_prd & ~is_rpm).any()
    has_both &= pl.col("resource").filter(is_prd).n_unique() > 1  # one alone has nothing to net with
    rows = _sellers_by_month(evidence).with_columns(has_both=has_both.over("event_month", "participant"))
    return _netted_with(rows, is_prd & pl.col("has_both"))


def _nominating_nothing(evidence: Evidence) -> pl.DataFrame:
    rows = _sellers_by_month(evidence)
    months = pl.concat(
        [rows.select("resource", "event_month").clear(), *_months_at_zero(evidence.case, rows)]
    )
    marked = months.unique().with_columns(nominates_nothing=True)
    assessed = _netted_with(
        rows.join(marked, on=["resource", "event_month"], how="left"),
        pl.col("nominates_nothing").fill_null(False),
    )
    # A registration that is assessed is also excused from that year's test.
    tests = evidence.changed.filter(_LINE.is_in([bill_lines.DEMAND_TEST.code, bill_lines.PRD_TEST.code]))
    excused = tests.join(assessed, on=["participant", _YEAR], how="semi")
    return stack([assessed, excused.with_columns(resource=pl.lit(None, pl.String))], _AMOUNTS)


def _months_at_zero(case: Case, rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for year in rows.select(_YEAR.unique()).to_series():
        parameters = Parameters(case.parameters, year)
        for season in (SUMMER, WINTER):
            resources = with_known_nominations(rows, case, parameters, season)
            days = daily_nominations(case, parameters, resources, season)
            yield days.filter(is_summer(pl.col("day")) == (season == SUMMER), nominated_mw=0).select(
                "resource", event_month=month_of(pl.col("day"))
            )


# Only ever add to the end: databases and issued bills record how many of these they were calculated with.
RULE_CORRECTIONS = (
    RuleCorrection(
        date(2026, 12, 25),
        "a commitment is expected even when its registrations nominate nothing",
        "RAA Schedule 6 §K",
        _nominating_nothing,
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "a Demand Resource's winter position is no more than its summer total",
        "RAA Schedule 6 §J",
        _where_formula_says(bill_lines.DEFICIENCY, deficiency.REGISTERED_FOR_SUMMER),
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "a rating shortfall is charged on every day of the year, at the year's weighted price",
        "Manual 18 §8.5, §9.1.5",
        _where_formula_says(bill_lines.RATING_TEST, rating_tests.OVER_THE_YEAR),
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "a demand test's shortfall is cut by the summer's deficiency from accreditation",
        "Attachment DD §11A(c)",
        _where_formula_says(bill_lines.DEMAND_TEST, charges.ALREADY_DEFICIENT),
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "a winter event does not excuse the test of a summer commitment",
        "Attachment DD §11A(b)",
        _where_formula_says(bill_lines.DEMAND_TEST, charges.NOT_EXCUSED_IN_WINTER),
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "PRD nets apart for RPM and for FRR",
        "Manual 18 §3A.6.2A",
        _prd_under_both_plans,
    ),
    RuleCorrection(
        date(2026, 12, 25),
        "priced energy efficiency has a position from its approved MW",
        "Manual 18 §8.2.3",
        _where_formula_says(bill_lines.DEFICIENCY, f" {deficiency.APPROVED} × "),
    ),
)
RULES_REVISION = len(RULE_CORRECTIONS)


def rule_causes(
    corrections: pl.DataFrame, before: Basis, after: Basis, case: Case, scope: Scope, *, since_revision: int
) -> pl.DataFrame:
    """`CAUSES` for the `CORRECTIONS` that the rule corrections after that revision can have moved."""
    rows = corrections.filter(pl.col("change_cents") != 0)
    if rows.is_empty():
        return CAUSES.to_frame()
    evidence, causes = Evidence(case, after.daily, changed_lines(before, after)), [CAUSES.to_frame()]
    for correction in RULE_CORRECTIONS[since_revision:]:
        direct = stack([correction.amounts(evidence)], _AMOUNTS).join(evidence.changed, on=LINE, how="semi")
        moved = _moved_with(direct.unique(), rows, scope).select(*_AMOUNTS, "start").unique()
        causes.append(moved.with_columns(action=pl.lit(RULE_CORRECTION), detail=pl.lit(str(correction))))
    return pl.concat(causes, how="diagonal")


def _moved_with(direct: pl.DataFrame, rows: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """The `CORRECTIONS` of these `_AMOUNTS`, and of all that is calculated from them."""
    own = rows.join(direct, on=_AMOUNTS.names(), how="semi", nulls_equal=True)
    in_intervals = direct.filter(_LINE.is_in(_PERFORMANCE_LINES))
    # Demand's Bonus MW count in the Balancing Ratio, which portfolio scope takes as published.
    by_ratio = rows.filter(pl.lit(scope == "market"), quantity="balancing_ratio").join(
        in_intervals, on="event_month", how="semi"
    )
    in_intervals = stack([in_intervals, by_ratio], _AMOUNTS)
    is_offset = pl.any_horizontal(pl.col("before", "after").str.contains(greater_of.OFFSET, literal=True))
    by_limits = rows.filter((pl.col("quantity") == STOP_LOSS) | is_offset).join(
        in_intervals, on=["participant", "resource", _YEAR], how="semi"
    )
    interest = rows.filter(_LINE.is_in(bill_lines.INTEREST_LINES)).join(
        in_intervals, on=["event_month", "participant"], how="semi"
    )
    sources = stack([direct, by_ratio, by_limits, interest], _AMOUNTS).select("event_month", "line").unique()
    funded = [(month, credit) for month, line in sources.rows() for credit in _credits_drawing_on(line)]
    # Portfolio scope has no pools, but a buyer of auction-specific MW still shares its seller's credit.
    shares = rows.filter((pl.col("quantity") == SHARE_OF_POOL) | (scope == "market")).join(
        pl.DataFrame(funded, sources.schema, orient="row"), on=["event_month", "line"], how="semi"
    )
    return pl.concat([own, by_ratio, by_limits, interest, shares])


def _credits_drawing_on(code: str) -> list[str]:
    line = bill_line(code)
    if line in bill_lines.CREDIT_OF:
        # Sellers share a pool by their revenue net of every daily penalty.
        own, pools = [bill_lines.CREDIT_OF[line].code], {Pool.SELLERS}
    else:
        own, pools = [], {line.pool, *([Pool.INTEREST] if line.pool == Pool.PAI else [])}
    return own + [each.code for each in bill_lines.ALL_LINES if each.side == CREDIT and each.pool in pools]
