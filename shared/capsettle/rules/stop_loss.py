"""Charges stop when an account reaches its limit (Attachment DD §10A(f-1))."""

import polars as pl

from capsettle.rules.calendar import day_of, month_of
from capsettle.rules.case import Case
from capsettle.rules.exact import positive
from capsettle.rules.limits import ACCOUNT, BASE_ACCOUNT, account, limits
from capsettle.rules.parameters import Parameters

__all__ = ["ACCOUNT", "CHARGED", "account", "capped", "with_stop_loss"]

CHARGED = pl.Schema({"seller": pl.String(), "account": pl.String(), "charged_cents": pl.Int64()})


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
        .sort("start", pl.col("kind") != "pai", "resource")
    )
    claims = capped(owing, case, parameters, charged_before)
    charges = claims.group_by("claimant").agg(pl.col("limit_cents", "charge_cents").sum())
    charged = rows.join(charges, on="claimant", how="left").with_columns(pl.col("charge_cents").fill_null(0))
    return charged.drop("claimant"), claims


def capped(
    owing: pl.DataFrame, case: Case, parameters: Parameters, charged_before: pl.DataFrame | None
) -> pl.DataFrame:
    """Cut `uncapped_cents` to `charge_cents`, each account's rows in the order given, after `used_cents`."""
    rows = owing.with_columns(month=month_of(day_of(pl.col("start"))))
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
