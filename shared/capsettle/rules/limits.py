"""The Non-Performance Charge Limit of each account (Attachment DD §10A(f-1))."""

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import SUMMER_DAYS, days_in_year, month_of, year_span
from capsettle.rules.case import Case
from capsettle.rules.charges import CENTS_PER_DOLLAR
from capsettle.rules.commitments import commitments_of
from capsettle.rules.exact import whole_cents
from capsettle.rules.further.aggregates import with_modelled_areas
from capsettle.rules.further.base import base_revenues
from capsettle.rules.ownership import IS_BASE, IS_PHYSICAL, daily_ucap
from capsettle.rules.parameters import Parameters

ACCOUNT = ["seller", "account"]
BASE_ACCOUNT = ("base:" + pl.col("resource")).alias("account")
_HOLDER = pl.coalesce("aggregate:" + pl.col("aggregate"), "resource:" + pl.col("resource"))


def account() -> pl.Expr:
    """What a limit applies to: one resource, an Aggregate Resource, or all of a seller's PRD together."""
    return pl.when(type="prd").then(pl.lit("prd")).otherwise(_HOLDER).alias("account")


def limits(case: Case, parameters: Parameters, wanted: pl.DataFrame) -> pl.DataFrame:
    """Add `limit_cents` to each `seller`, `account` and `month` wanted."""
    found = (
        limit_terms(case, parameters, wanted)
        .group_by(*ACCOUNT, "holder", "month")
        .agg(pl.col("cents").sum())
        .group_by(*ACCOUNT, "month")
        .agg(limit_cents=whole_cents(pl.col("cents")).sum())
    )
    if wanted["account"].str.starts_with("base:").any():
        revenue = whole_cents(pl.col("revenue") * CENTS_PER_DOLLAR)
        of_base = base_revenues(case, parameters.year).select("seller", BASE_ACCOUNT, limit_cents=revenue)
        found = pl.concat([found, wanted.join(of_base, on=ACCOUNT).select(found.columns)])
    return wanted.join(found, on=[*ACCOUNT, "month"], how="left").with_columns(
        pl.col("limit_cents").fill_null(0)
    )


def limit_terms(case: Case, parameters: Parameters, wanted: pl.DataFrame) -> pl.DataFrame:
    """A row per `holder` and `product`: `multiple` × `price` × `days` × `ucap_mw`, in `cents`."""
    first, last = year_span(parameters.year)
    price = tariff.STOP_LOSS_PRICE.on(first, case.rules_year).value
    commitments = (
        commitments_of(case)
        .filter(pl.col("first_day") <= last, pl.col("last_day") >= first)
        .join(case.resources.select("resource", "type", "area"), on="resource")
        .with_columns(account(), holder=_HOLDER)
        .join(wanted, on=ACCOUNT, how="semi")
    )
    holding = [*ACCOUNT, "holder", "product", "area"]
    highest = (
        daily_ucap(with_modelled_areas(commitments).filter(~IS_BASE, ~IS_PHYSICAL), holding, parameters.year)
        .join(wanted, on=ACCOUNT)
        .filter(month_of(pl.col("day")) <= pl.col("month"), pl.col("ucap_mw") > 0)
        .group_by(*holding, "month")
        .agg(pl.col("ucap_mw").max())
    )
    parameters.require(price, highest["area"].unique())
    year_days = days_in_year(pl.lit(parameters.year))
    days = pl.when(product="summer").then(SUMMER_DAYS).when(product="winter").then(year_days - SUMMER_DAYS)
    dollars = pl.col("price") * pl.col("multiple") * pl.col("days") * pl.col("ucap_mw")
    return highest.with_columns(
        multiple=tariff.STOP_LOSS_MULTIPLE.on(first, case.rules_year).value,
        price=parameters.of_area(price),
        days=days.otherwise(year_days),
    ).with_columns(cents=dollars * CENTS_PER_DOLLAR)
