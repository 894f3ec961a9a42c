"""The stop-loss: charges end at an account's Non-Performance Charge Limit (Attachment DD §10A(f-1))."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.assess.base_capacity import BASE_CAPACITY_SECTION, base_revenues
from capsettle.rules.assess.netting import with_modelled_areas
from capsettle.rules.calendar import SUMMER_DAYS, day_of, days_in_year, month_of, year_span
from capsettle.rules.case import Case
from capsettle.rules.exact import positive, whole_cents
from capsettle.rules.kinds import PAI, PRD, SUMMER, WINTER
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import IS_BASE, IS_PHYSICAL, daily_ucap
from capsettle.rules.price.charges import CENTS_PER_DOLLAR
from capsettle.rules.steps.step import (
    Row,
    Step,
    cite_parameter,
    make_step,
    sum_step,
)

ACCOUNT = ["seller", "account"]
_PRD_ACCOUNT = "prd"
_BASE_PREFIX = "base:"
BASE_ACCOUNT = (_BASE_PREFIX + pl.col("resource")).alias("account")
_MONTH = month_of(day_of(pl.col("start")))
_HOLDER = pl.coalesce("aggregate:" + pl.col("aggregate"), "resource:" + pl.col("resource"))

CHARGED = pl.Schema({"seller": pl.String(), "account": pl.String(), "charged_cents": pl.Int64()})


def account() -> pl.Expr:
    """What a limit applies to: one resource, an Aggregate Resource, or all of a seller's PRD together."""
    return pl.when(type=PRD).then(pl.lit(_PRD_ACCOUNT)).otherwise(_HOLDER).alias("account")


def limits(case: Case, parameters: Parameters, wanted: pl.DataFrame) -> pl.DataFrame:
    """Add `limit_cents` to each `seller`, `account` and `month` wanted."""
    found = (
        limit_terms(case, parameters, wanted)
        .group_by(*ACCOUNT, "holder", "month")
        .agg(pl.col("cents").sum())
        .group_by(*ACCOUNT, "month")
        .agg(limit_cents=whole_cents(pl.col("cents")).sum())
    )
    if wanted["account"].str.starts_with(_BASE_PREFIX).any():
        revenue = whole_cents(pl.col("revenue") * CENTS_PER_DOLLAR)
        of_base = base_revenues(case, parameters.year).select("seller", BASE_ACCOUNT, limit_cents=revenue)
        found = pl.concat([found, wanted.join(of_base, on=ACCOUNT).select(found.columns)])
    return wanted.join(found, on=[*ACCOUNT, "month"], how="left").with_columns(
        pl.col("limit_cents").fill_null(0)
    )


def limit_terms(case: Case, parameters: Parameters, wanted: pl.DataFrame) -> pl.DataFrame:
    """A row per `holder` and `product`: `multiple` × `price` × `days` × `ucap_mw`, in `cents`."""
    first, last = year_span(parameters.year)
    price = _price_rule(case, parameters).value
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
    days = pl.when(product=SUMMER).then(SUMMER_DAYS).when(product=WINTER).then(year_days - SUMMER_DAYS)
    dollars = pl.col("price") * pl.col("multiple") * pl.col("days") * pl.col("ucap_mw")
    return highest.with_columns(
        multiple=tariff.STOP_LOSS_MULTIPLE.on(first, case.rules_year).value,
        price=parameters.of_area(price),
        days=days.otherwise(year_days),
    ).with_columns(cents=dollars * CENTS_PER_DOLLAR)


def _limit_steps(claim: Row, wanted: pl.DataFrame, case: Case, parameters: Parameters) -> Iterator[Step]:
    terms = limit_terms(case, parameters, wanted).sort("holder", "product").rename({"cents": "term_cents"})
    price = _price_rule(case, parameters)
    price_name = "Net CONE" if price.value == "net_cone" else "clearing price"
    template = f"{{multiple}} × {{price:{price_name}}} × {{days}} × {{ucap_mw:highest daily UCAP}}"
    for term in terms.to_dicts():
        used = cite_parameter(parameters, price.value, term["area"])
        if terms.height == 1:
            yield make_step(
                term | claim, "Stop-loss", "limit_cents", template, price.reference, parameters=used
            )
        else:
            name = f"Stop-loss of {term['holder'].partition(':')[2]}, {term['product']}"
            yield make_step(term, name, "term_cents", template, price.reference, parameters=used)
    if terms.height != 1:
        addends = terms["term_cents"].to_list()
        yield sum_step(claim, "Stop-loss", "limit_cents", addends, "commitment", price.reference)


def _price_rule(case: Case, parameters: Parameters) -> tariff.Period[str]:
    """Its value names the parameter that the year's limits are a multiple of."""
    return tariff.STOP_LOSS_PRICE.on(year_span(parameters.year)[0], case.rules_year)


def with_stop_loss(
    rows: pl.DataFrame, case: Case, parameters: Parameters, charged_before: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows with `account`, `limit_cents` and `charge_cents`, and what each claims of each account.

    A row's Base Capacity shortfall is a claim of its own. `charged_before` follows `CHARGED`.
    """
    rows = rows.with_row_index("claimant").with_columns(account())
    key, base = ["claimant", "start", "kind", "resource", "seller"], pl.col("base_uncapped_cents")
    owing = (
        rows.select(*key, "account", pl.col("uncapped_cents") - base)
        .vstack(rows.filter(base > 0).select(*key, BASE_ACCOUNT, uncapped_cents=base))
        .filter(pl.col("uncapped_cents") > 0)
        .sort("start", pl.col("kind") != PAI, "resource")
    )
    claims = apply_stop_loss(owing, case, parameters, charged_before)
    charges = claims.group_by("claimant").agg(pl.col("limit_cents", "charge_cents").sum())
    charged = rows.join(charges, on="claimant", how="left").with_columns(pl.col("charge_cents").fill_null(0))
    return charged.drop("claimant"), claims


def apply_stop_loss(
    owing: pl.DataFrame, case: Case, parameters: Parameters, charged_before: pl.DataFrame | None
) -> pl.DataFrame:
    """Add `charge_cents`: `uncapped_cents`, cut to what is left of the account's `limit_cents`.

    Rows use up the limit in the order given, and `used_cents` is what was charged before each.
    """
    rows = owing.with_columns(month=_MONTH)
    limit = limits(case, parameters, rows.select(*ACCOUNT, "month").unique())
    charged_before = CHARGED.to_frame() if charged_before is None else charged_before
    earlier, charge = pl.col("charged_cents").fill_null(0), pl.col("charge_cents")
    running = earlier + pl.col("uncapped_cents").cum_sum().over(ACCOUNT)
    # What is cut is never charged later, even when a later month raises the limit.
    cut_so_far = pl.col("excess_cents").cum_max().over(ACCOUNT)
    cut_here = pl.col("cut_cents") - pl.col("cut_cents").shift(fill_value=0).over(ACCOUNT)
    return (
        rows.join(limit, on=[*ACCOUNT, "month"], maintain_order="left")
        .join(charged_before, on=ACCOUNT, how="left", maintain_order="left")
        .with_columns(excess_cents=positive(running - pl.max_horizontal("limit_cents", earlier)))
        .with_columns(cut_cents=cut_so_far)
        .select(
            *owing.columns, "limit_cents", charge_cents=pl.col("uncapped_cents") - cut_here, _earlier=earlier
        )
        .with_columns(used_cents=pl.col("_earlier") + (charge.cum_sum() - charge).over(ACCOUNT))
        .drop("_earlier")
    )


def stop_loss_steps(row: Row, claims: pl.DataFrame, case: Case, parameters: Parameters) -> Iterator[Step]:
    """`claims` are this row's on its stop-loss accounts."""
    template = (
        "min({uncapped_cents:before the stop-loss},"
        " max(0, {limit_cents:stop-loss} − {used_cents:charged earlier this Delivery Year}))"
    )
    for claim in claims.sort("account", descending=True).to_dicts():
        if claim["account"].startswith(_BASE_PREFIX):
            product, note = "Base Capacity", "The year's revenue from the Base Capacity commitment."
            yield make_step(
                claim, "Stop-loss of Base Capacity", "limit_cents", "", BASE_CAPACITY_SECTION, note
            )
        else:
            product = "Capacity Performance"
            wanted = claims.filter(account=claim["account"]).select(*ACCOUNT, month=_MONTH)
            yield from _limit_steps(claim, wanted, case, parameters)
        name = f"Charge on {product}" if claims.height > 1 else "Charge"
        yield make_step(claim, name, "charge_cents", template, _price_rule(case, parameters).reference)
    if claims.height > 1:
        yield sum_step(row, "Charge", "charge_cents", claims["charge_cents"].to_list(), "product")
