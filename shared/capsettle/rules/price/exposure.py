"""What an hour of an event would cost at a chosen performance, and how long until the stop-loss."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.assess.base_capacity import with_base_shortfall, with_base_terms
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.assess.supply import with_expected
from capsettle.rules.calendar import INTERVALS_PER_HOUR, day_of, delivery_year, year_span
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT, ONE, ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.kinds import NON_PAI, PAI, ChargedKind
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import holdings
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.price.charges import with_uncapped_charges
from capsettle.rules.price.stop_loss import ACCOUNT, account, limits

_HOLDING = ["resource", "seller"]
FIRST_NON_PAI_CHARGE_YEAR = delivery_year(
    next(period.since for period in tariff.NON_CURTAILMENT_FACTOR.periods if period.value)
)


def exposure(
    case: Case, day: date, priced: pl.DataFrame, *, performance: Decimal, balancing_ratio: Decimal
) -> pl.DataFrame:
    """A row per committed resource and seller that delivers this fraction of what is expected of it.

    `priced` are settled `PRICED` rows: the year's charges through that day have used up part of each limit.
    """
    parameters = Parameters(case.parameters, delivery_year(day))
    short = _shortfalls(case, day, performance, balancing_ratio)
    rows = short.select(*_HOLDING, "type", "expected_mw", "shortfall_mw", account(), month=day.replace(day=1))
    for kind, exposed in ((PAI, short), (NON_PAI, short.filter(pl.col("type").is_in(DEMAND_TYPES)))):
        charged = with_uncapped_charges(exposed.with_columns(kind=pl.lit(kind)), case, parameters)
        hourly = pl.col("uncapped_cents") * INTERVALS_PER_HOUR
        rows = rows.join(
            charged.select(*_HOLDING, hourly.alias(f"{kind}_hour_cents")), on=_HOLDING, how="left"
        )

    so_far = priced.filter(day_of(pl.col("start")).is_between(year_span(parameters.year)[0], day))
    used = so_far.group_by("seller", account()).agg(charged_cents=pl.col("charge_cents").sum())
    left = positive(pl.col("limit_cents") - pl.col("charged_cents"))

    def hours(kind: ChargedKind) -> pl.Expr:
        return fraction(left, pl.col(f"{kind}_hour_cents").sum().over(ACCOUNT)).alias(
            f"{kind}_hours_to_stop_loss"
        )

    return (
        rows.join(limits(case, parameters, rows.select(*ACCOUNT, "month").unique()), on=[*ACCOUNT, "month"])
        .join(used, on=ACCOUNT, how="left")
        .with_columns(pl.col("charged_cents").fill_null(0))
        .with_columns(hours(PAI), pl.when(pl.col("type").is_in(DEMAND_TYPES)).then(hours(NON_PAI)))
        .drop("account", "month")
        .sort(-pl.col("pai_hour_cents"), *_HOLDING)
    )


def non_pai_costs(case: Case, assessed: pl.DataFrame, year: int) -> pl.DataFrame:
    """A Delivery Year's Non-PAI rows with `charge_cents` and `measured_cents`, before any stop-loss.

    They are charged at their own year's rates, even if that is before Attachment DD §10B applies.
    """
    charging = replace(case, rules_year=max(year, FIRST_NON_PAI_CHARGE_YEAR))
    rows = with_uncapped_charges(assessed.filter(kind=NON_PAI), charging, Parameters(case.parameters, year))
    return with_measured_charge(rows.with_columns(charge_cents="uncapped_cents"))


def _shortfalls(case: Case, day: date, performance: Decimal, balancing_ratio: Decimal) -> pl.DataFrame:
    """Every registration is called, and nothing is excused."""
    owners = with_base_terms(holdings(case.resources, commitments_of(case), day), case, day)
    shortfall = at_least_one_watt(pl.col("expected_mw") * (ONE - pl.lit(performance, EXACT)))
    rows = (
        with_expected(owners.with_columns(balancing_ratio=pl.lit(balancing_ratio, EXACT)))
        .filter(pl.col("expected_mw") > 0)
        .with_columns(shortfall_mw=shortfall, bonus_mw=ZERO, excused_mw=ZERO)
    )
    return with_base_shortfall(rows, pl.min_horizontal("shortfall_mw", "base_expected_mw"))
