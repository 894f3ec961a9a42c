"""Each registration's test status for the year, and which retests count (Attachment DD §11A(b))."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.calendar import (
    EASTERN,
    day_of,
    eastern_day,
    in_force,
    is_summer,
    within,
    year_name,
    year_span,
)
from capsettle.rules.capacity.days import HOLDING, HOLDING_DAY, nominations
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT, at_least_one_watt
from capsettle.rules.kinds import DEMAND, PAI, PRD, SUMMER, TEST, WINTER, Season
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.nomination import registered_sites
from capsettle.rules.tariff import ALWAYS, Dated, Period

WIDE_FAILURE = Decimal("0.25")
_SEASONS: dict[int, Season] = {
    **dict.fromkeys((6, 7, 8, 9, 10), SUMMER),
    **dict.fromkeys((11, 12, 1, 2, 3), WINTER),
}
_MARCH_TO_MAY = (3, 5)
TESTS = pl.Schema(
    {
        **dict.fromkeys(("delivery_year", "seller", "zone", "resource", "registration"), pl.String()),
        "status": pl.String(),  # must_test, excused, passed or failed
        "day": pl.Date(),  # of the test that stands, or of the event that excuses
        "nominated_mw": EXACT,
        "reduction_mw": EXACT,
        "note": pl.String(),
    }
)
NON_PAI_EXCUSES = Dated(
    Period(ALWAYS, True, "Attachment DD §11A(b)(A): any dispatch"),
    Period(date(2024, 6, 1), False, "Attachment DD §11A(b)(A-1)"),
    Period(date(2028, 6, 1), True, "Attachment DD §11A(b)(A-1)"),
)
NON_PAI_EXCUSES_PRD = Dated(
    Period(ALWAYS, False, "Manual 18 §3A.6.3A"), Period(date(2028, 6, 1), True, "RAA Schedule 6.1 §L(i)(c)")
)
_KEY = ["registration", "seller"]


@dataclass(frozen=True)
class Attempt:
    """One registration's test on one day. MW are the seller's share."""

    registration: str
    affiliation: str | None
    start: datetime
    nominated_mw: Decimal
    failed: bool

    @property
    def day(self) -> date:
        return eastern_day(self.start)


def choose_attempts(attempts: Sequence[Attempt], *, is_prd: bool) -> dict[str, tuple[Attempt, list[str]]]:
    """For one seller in one zone, by registration: the attempt that counts, and a note on each retest.

    Every test after a registration's first is a retest (Attachment DD §11A(b)(C)).
    """
    standing: dict[str, Attempt] = {}
    retests: dict[date, dict[str, Attempt]] = defaultdict(dict)
    affiliates: dict[str | None, set[str]] = defaultdict(set)
    for attempt in sorted(attempts, key=lambda one: one.start):
        if standing.setdefault(attempt.registration, attempt) is not attempt:
            retests[attempt.day][attempt.registration] = attempt
        affiliates[attempt.affiliation].add(attempt.registration)
    failed_mw = sum(one.nominated_mw for one in standing.values() if one.failed)
    is_wide = failed_mw >= WIDE_FAILURE * sum(one.nominated_mw for one in standing.values())

    notes: dict[str, list[str]] = defaultdict(list)
    is_retest_used = False
    for day, retested in retests.items():
        before, counted = dict(standing), False
        for name, retest in retested.items():
            together = affiliates[retest.affiliation] if retest.affiliation else {name}
            if not any(before[one].failed for one in together):
                refusal: str | None = "it had passed"
            elif is_retest_used:
                refusal = "25% or more failed, which allows one retest"
            elif not together <= retested.keys():
                refusal = "its affiliates were not all retested"
            else:
                refusal = _timing_refusal(before[name], retest, is_wide=is_wide, is_prd=is_prd)
            if refusal is None:
                standing[name], counted = retest, True
            outcome = f"does not count: {refusal}" if refusal else f"replaces that of {before[name].day}"
            notes[name].append(f"the retest of {day} {outcome}")
        is_retest_used |= is_wide and counted
    return {name: (attempt, notes[name]) for name, attempt in standing.items()}


def _timing_refusal(test: Attempt, retest: Attempt, *, is_wide: bool, is_prd: bool) -> str | None:
    """Why the retest's season or time of day disqualifies it, if it does.

    After a failure of 25% or more, PJM picks the time of day. After a smaller one, a PRD retest may be in
    any season (RAA Schedule 6.1 §L(ii)).
    """
    months = (test.day.month, retest.day.month)
    in_season = _SEASONS.get(months[0]) == _SEASONS.get(months[1]) or months == _MARCH_TO_MAY
    if not in_season and (is_wide or not is_prd):
        return "it is in another season"
    if not is_wide and test.start.astimezone(EASTERN).hour != retest.start.astimezone(EASTERN).hour:
        return "it is at another time of day"
    return None


def outcomes(
    case: Case, parameters: Parameters, commitments: pl.DataFrame, holdings: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """A row per registration and committed seller, with the columns of `TESTS`, `type` and `resource_mw`.

    `summer_only` marks those that a winter event has excused for all but their summer commitment.
    """
    holdings = holdings.filter(pl.col("icap_mw") > 0)
    registrations = (
        within(registered_sites(case.resources, case.registrations), parameters.year)
        .sort("first_day")
        .unique("registration", keep="last")
        .join(holdings.select(HOLDING).unique(), on="resource")
        .select(*_KEY, "resource", "type", zone=pl.col("area").replace(ZONE_OF_SUB_ZONE))
    )
    first_day = year_span(case.rules_year or parameters.year)[0]
    # Only an event from May to October excuses a summer commitment (Attachment DD §11A(b)(B-1)).
    of_summer = (
        commitments.filter(pl.col("icap_mw") > 0, product=SUMMER, type=DEMAND).select(HOLDING).unique()
    )
    with_summer, others = (registrations.join(of_summer, on=HOLDING, how=how) for how in ("semi", "anti"))
    summer_calls = calls.filter(is_summer(day_of(pl.col("start"))))
    excused = pl.concat(
        [
            _excused_by_events(others, calls, first_day),
            _excused_by_events(with_summer, summer_calls, first_day),
        ]
    )
    partly_excused = _excused_by_events(with_summer, calls, first_day).select(
        *_KEY, excusal=pl.format("{} on {}, which does not excuse its summer commitment", "note", "day")
    )
    due = (
        registrations.join(excused, on=_KEY, how="anti")
        .join(partly_excused, on=_KEY, how="left")
        .with_columns(summer_only=pl.col("excusal").is_not_null())
    )
    tested = _standing_tests(due, _attempts(case, parameters, holdings, calls))
    untested = due.join(tested, on=_KEY, how="anti").with_columns(status=pl.lit("must_test"), note="excusal")
    rows = pl.concat([TESTS.to_frame(), tested, excused, untested], how="diagonal")
    return rows.with_columns(delivery_year=pl.lit(year_name(parameters.year)))


def _excused_by_events(registrations: pl.DataFrame, calls: pl.DataFrame, first_day: date) -> pl.DataFrame:
    """An event excuses a test even when it comes after it."""
    rules = {DEMAND: NON_PAI_EXCUSES, PRD: NON_PAI_EXCUSES_PRD}
    by_non_pai = pl.col("type").is_in([name for name, rule in rules.items() if rule.on(first_day).value])
    is_pai = pl.col("kind") == PAI
    event = pl.when(is_pai).then(pl.lit("a PAI")).otherwise(pl.lit("a Non-PAI Event"))
    return (
        registrations.join(calls.filter(pl.col("kind") != TEST), on="registration")
        .filter(is_pai | by_non_pai)
        .sort("start")
        .unique(_KEY, keep="first")
        .select(
            *registrations.columns,
            status=pl.lit("excused"),
            day=day_of(pl.col("start")),
            note="assessed in " + event,
        )
    )


def _attempts(
    case: Case, parameters: Parameters, holdings: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """Each registration's average reduction on each day that it was tested, as each seller's share."""
    averages = (
        calls.filter(kind=TEST)
        .group_by("registration", day=day_of(pl.col("start")))
        .agg(pl.col("start").min(), pl.col("reduction_kw").sum(), pl.col("missing").any(), count=pl.len())
    )
    for_rpm = pl.col("icap_mw") / (pl.col("icap_mw") + pl.col("frr_icap_mw"))
    days = []
    for day in averages["day"].unique().to_list() or [year_span(parameters.year)[0]]:
        tested = case.registrations.join(averages.filter(day=day), on="registration", how="semi")
        nominated = (
            nominations(case, parameters, tested, day)
            .filter(in_force(day))
            .group_by("registration", "resource", "affiliation")  # its sites may have different dates
            .agg(pl.col("nominated_mw").sum())
        )
        days.append(
            nominated.with_columns(day=day, resource_mw=pl.col("nominated_mw").sum().over("resource"))
        )
    return (
        pl.concat(days)
        .join(averages, on=["registration", "day"])
        .join(holdings.select(*HOLDING_DAY, share=pl.col("share") * for_rpm), on=["resource", "day"])
        .with_columns(reduction_mw=pl.col("reduction_kw") / pl.col("count") / KW_PER_MW)
        .with_columns(pl.col("nominated_mw", "resource_mw", "reduction_mw") * pl.col("share"))
        .with_columns(failed=at_least_one_watt(pl.col("nominated_mw") - pl.col("reduction_mw")) > 0)
        .select(*_KEY, "affiliation", "day", "start", "missing", "failed", pl.col("^.*_mw$"))
    )


def _standing_tests(due: pl.DataFrame, attempts: pl.DataFrame) -> pl.DataFrame:
    attempts = due.join(attempts, on=_KEY).filter(~pl.col("summer_only") | is_summer(pl.col("day")))
    chosen = []
    for (seller, _, type_), rows in attempts.group_by("seller", "zone", "type"):
        terms = rows.select("registration", "affiliation", "start", "nominated_mw", "failed")
        standing = choose_attempts([Attempt(*row) for row in terms.rows()], is_prd=type_ == PRD)
        chosen += [
            (name, seller, one.day, "; ".join(notes) or None) for name, (one, notes) in standing.items()
        ]
    schema = pl.Schema({name: TESTS[name] for name in (*_KEY, "day", "note")})
    gap = pl.when("missing").then(pl.lit("a meter has no data for some of the time that it owes"))
    note = pl.concat_str("excusal", "note", gap, separator="; ", ignore_nulls=True)
    return attempts.join(pl.DataFrame(chosen, schema, orient="row"), on=[*_KEY, "day"]).with_columns(
        status=pl.when("failed").then(pl.lit("failed")).otherwise(pl.lit("passed")),
        note=pl.when(note != "").then(note),
    )
