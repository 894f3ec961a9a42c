"""Who receives each day's penalties (Attachment DD §8.3, §11A(e); RAA Schedule 6.1 §M)."""

from collections.abc import Callable, Iterator

import polars as pl

from capsettle.rules.bill_lines import (
    AUCTION_CREDIT,
    CREDIT_OF,
    DAILY_PENALTIES,
    UNALLOCATED_OF,
    BillLine,
    Pool,
)
from capsettle.rules.capacity.workings import DailyLine
from capsettle.rules.exact import apportion
from capsettle.rules.steps.formatting import format_cents, format_mw
from capsettle.rules.steps.step import Row

_CLAIM = ["participant", "day"]


def allocations(daily: pl.DataFrame, obligations: pl.DataFrame) -> Iterator[DailyLine]:
    """From the whole market's `DAILY` rows. Each day's pool is paid out to the cent."""
    lses = obligations.rename({"lse": "participant"}).group_by(_CLAIM).agg(weight=pl.col("ucap_mw").sum())
    cents, penalties = pl.col("cents"), [line.code for line in DAILY_PENALTIES]
    net_revenues = (
        daily.filter(pl.col("line").is_in([AUCTION_CREDIT.code, *penalties]))
        .group_by(_CLAIM)
        .agg(weight=pl.when(line=AUCTION_CREDIT.code).then(cents).otherwise(-cents).sum())
    )
    recipients = {
        Pool.LSES: (lses, _describe_by_obligation),
        Pool.SELLERS: (net_revenues, _describe_by_revenue),
    }
    for line in DAILY_PENALTIES:
        yield from _pay_out(daily, line, *recipients[line.pool])


def _pay_out(
    daily: pl.DataFrame, line: BillLine, claims: pl.DataFrame, describe: Callable[[Row], str]
) -> Iterator[DailyLine]:
    pools = (
        daily.filter(pl.col("cents") > 0, line=line.code)
        .group_by("day")
        .agg(pool_cents=pl.col("cents").sum())
    )
    if pools.is_empty():
        return
    claims = claims.filter(pl.col("weight") > 0).join(pools, on="day")
    claims = claims.with_columns(all_weight=pl.col("weight").sum().over("day"))
    paid = apportion(claims, pool=["day"], ties=["participant"], weight="weight", into="cents")
    yield DailyLine(CREDIT_OF[line], paid, describe)
    unclaimed = pools.join(claims, on="day", how="anti").rename({"pool_cents": "cents"})
    yield DailyLine(UNALLOCATED_OF[line], unclaimed, _describe_unclaimed)


def _describe_by_obligation(row: Row) -> str:
    share = f"{format_mw(row['weight'])} obligation / {format_mw(row['all_weight'])}"
    return f"{format_cents(row['pool_cents'])} charged × {share} = {format_cents(row['cents'])}"


def _describe_by_revenue(row: Row) -> str:
    share = f"{format_cents(row['weight'])} net auction revenue / {format_cents(row['all_weight'])}"
    return f"{format_cents(row['pool_cents'])} charged × {share} = {format_cents(row['cents'])}"


def _describe_unclaimed(row: Row) -> str:
    return f"{format_cents(row['cents'])} charged, with no one to receive it"
