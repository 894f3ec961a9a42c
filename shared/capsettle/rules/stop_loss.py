"""The Non-Performance Charge Limit, or stop-loss (Attachment DD §10A(f-1))."""

from datetime import date

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import SUMMER_DAYS, day_of, days_in_year, in_force, month_of, year_span
from capsettle.rules.case import Case
from capsettle.rules.charges import CENTS_PER_DOLLAR
from capsettle.rules.exact import positive, whole_cents
from capsettle.rules.ownership import in_season
from capsettle.rules.parameters import Parameters

ACCOUNT = ["seller", "account"]
CHARGED = pl.Schema({"seller": pl.String(), "account": pl.String(), "charged_cents": pl.Int64()})
_HOLDING = ["resource", "seller", "product"]


def account() -> pl.Expr:
    """What a limit applies to: one resource, or all of a seller's PRD together."""
    is_prd = pl.col("type") == "prd"
    return pl.when(is_prd).then(pl.lit("prd")).otherwise("resource:" + pl.col("resource")).alias("account")


def limits(case: Case, parameters: Parameters, wanted: pl.DataFrame) -> pl.DataFrame:
    """Add `limit_cents` to each `seller`, `account` and `month` wanted."""
    price = tariff.STOP_LOSS_PRICE.on(year_span(parameters.year)[0]).value
    commitments = (
        case.commitments.join(case.resources.select("resource", "type", "area"), on="resource")
        .with_columns(account())
        .join(wanted, on=ACCOUNT, how="semi")
    )
    highest = (
        _daily_ucap(commitments, parameters.year)
        .join(wanted, on=ACCOUNT)
        .filter(month_of(pl.col("day")) <= pl.col("month"), pl.col("ucap_mw") > 0)
        .group_by(*_HOLDING, "account", "area", "month")
        .agg(pl.col("ucap_mw").max())
    )
    parameters.require(price, highest["area"].unique())
    year_days = days_in_year(pl.lit(parameters.year))
    product = pl.col("product")
    days = pl.coalesce(
        pl.when(product == "summer").then(SUMMER_DAYS),
        pl.when(product == "winter").then(year_days - SUMMER_DAYS),
        year_days,
    )
    dollars = parameters.of_area(price) * tariff.STOP_LOSS_MULTIPLE * days * pl.col("ucap_mw")
    per_account = (
        highest.with_columns(cents=dollars * CENTS_PER_DOLLAR)
        .group_by(*ACCOUNT, "resource", "month")
        .agg(pl.col("cents").sum())
        .with_columns(limit_cents=whole_cents(pl.col("cents")))
        .group_by(*ACCOUNT, "month")
        .agg(pl.col("limit_cents").sum())
    )
    return wanted.join(per_account, on=[*ACCOUNT, "month"], how="left").with_columns(
        pl.col("limit_cents").fill_null(0)
    )


def _daily_ucap(commitments: pl.DataFrame, year: int) -> pl.DataFrame:
    """In-season UCAP on each day when it can rise: a row's first day, or a season's."""
    first, last = year_span(year)
    season_starts = pl.DataFrame({"day": [first, date(year, 11, 1), date(year + 1, 5, 1)]})
    days = pl.concat(
        [
            commitments.select(*_HOLDING, day="first_day").filter(pl.col("day").is_between(first, last)),
            commitments.select(_HOLDING).join(season_starts, how="cross"),
        ]
    ).unique()
    return (
        days.join(commitments, on=_HOLDING)
        .filter(in_force(pl.col("day")), in_season(pl.col("day")))
        .group_by(*_HOLDING, "account", "area", "day")
        .agg(pl.col("ucap_mw").sum())
    )


def with_stop_loss(
    rows: pl.DataFrame, case: Case, parameters: Parameters, charged_before: pl.DataFrame | None
) -> pl.DataFrame:
    """Add `account`, `limit_cents` and `charge_cents`. `charged_before` follows `CHARGED`."""
    rows = rows.with_columns(account())
    owing = rows.filter(pl.col("uncapped_cents") > 0).sort("start", pl.col("kind") != "pai", "resource")
    free = rows.filter(pl.col("uncapped_cents") == 0).with_columns(charge_cents=pl.col("uncapped_cents"))
    return pl.concat([capped(owing, case, parameters, charged_before), free], how="diagonal")


def capped(
    owing: pl.DataFrame, case: Case, parameters: Parameters, charged_before: pl.DataFrame | None
) -> pl.DataFrame:
    """Cut `uncapped_cents` to `charge_cents`, taking the rows of each account in the order given."""
    rows = owing.with_columns(month=month_of(day_of(pl.col("start"))))
    limit = limits(case, parameters, rows.select(*ACCOUNT, "month").unique())
    charged_before = CHARGED.to_frame() if charged_before is None else charged_before
    earlier = pl.col("charged_cents").fill_null(0)
    running = earlier + pl.col("uncapped_cents").cum_sum().over(ACCOUNT)
    # What is cut is never charged later, even when a later month raises the limit.
    cut_so_far = pl.col("excess_cents").cum_max().over(ACCOUNT)
    cut_here = pl.col("cut_cents") - pl.col("cut_cents").shift(fill_value=0).over(ACCOUNT)
    return (
        rows.join(limit, on=[*ACCOUNT, "month"], maintain_order="left")
        .join(charged_before, on=ACCOUNT, how="left", maintain_order="left")
        .with_columns(excess_cents=positive(running - pl.max_horizontal("limit_cents", earlier)))
        .with_columns(cut_cents=cut_so_far)
        .select(*owing.columns, "limit_cents", charge_cents=pl.col("uncapped_cents") - cut_here)
    )
