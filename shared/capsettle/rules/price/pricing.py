"""From MW to money: charges, the stop-loss and credits, for intervals of one Delivery Year."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.flags import flags_column
from capsettle.rules.bill_lines import (
    CREDIT,
    KIND_OF_LINE,
    NON_CURTAILMENT,
    NON_PERFORMANCE,
    PERFORMANCE_LINES,
    BillLine,
)
from capsettle.rules.calendar import INSTANT
from capsettle.rules.case import Case, Scope
from capsettle.rules.kinds import TEST
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.obligations import all_obligations
from capsettle.rules.price import credits
from capsettle.rules.price.buyers import share_with_buyers
from capsettle.rules.price.charges import uncapped_charge_steps, with_uncapped_charges
from capsettle.rules.price.credits import with_collected_share
from capsettle.rules.price.rule import INTERVAL_RULES, IntervalRule
from capsettle.rules.price.stop_loss import ACCOUNT, apply_stop_loss, stop_loss_steps, with_stop_loss
from capsettle.rules.steps.step import (
    Row,
    Step,
)

PRICED = pl.Schema(
    {**PERFORMANCE, **dict.fromkeys(("uncapped_cents", "charge_cents", "credit_cents"), pl.Int64())}
)
LINES = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("kind", "participant", "resource", "line"), pl.String()),
        "amount_cents": pl.Int64(),
    }
)
ACCOUNTS = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(ACCOUNT, pl.String()),
        **dict.fromkeys(("uncapped_cents", "charge_cents", "limit_cents"), pl.Int64()),
    }
)


@dataclass(frozen=True)
class Priced:
    """`performance` has at least the columns of `PRICED`; `lines` follows `LINES`, with no zero amount.

    `accounts` follows `ACCOUNTS`: a row for each interval and stop-loss account that owes anything.
    `workings` keeps the `claims` on those accounts and, in market scope, the `pools` and the `rest` of them.
    """

    performance: pl.DataFrame
    lines: pl.DataFrame
    accounts: pl.DataFrame
    workings: dict[str, pl.DataFrame]


@INTERVAL_RULES.register(NON_PERFORMANCE)
@INTERVAL_RULES.register(NON_CURTAILMENT)
class ShortfallCharge(IntervalRule):
    """Shortfall MW at the rate of `charges.py`, cut by `stop_loss.py`. The two charges share each limit."""

    def amount_cents(self) -> pl.Expr:
        return pl.col("charge_cents")

    def steps(self, row: Row, claims: pl.DataFrame) -> Iterator[Step]:
        yield from uncapped_charge_steps(row, self.case, self.parameters)
        yield from stop_loss_steps(row, claims, self.case, self.parameters)


_RULES = INTERVAL_RULES.load()


def price(
    case: Case, performance: pl.DataFrame, year: int, scope: Scope, charged_before: pl.DataFrame | None = None
) -> Priced:
    """`performance` must hold whole intervals, since each interval's money is pooled."""
    parameters = Parameters(case.parameters, year)
    uncapped = with_uncapped_charges(performance, case, parameters)
    charged, claims = with_stop_loss(uncapped, case, parameters, charged_before)
    charged = _with_interval_charges(charged, case, parameters)
    charged = with_collected_share(charged, case.collections, scope)
    flags = {"stop_loss": pl.col("charge_cents") < pl.col("uncapped_cents")}
    lines, workings = [LINES.to_frame()], {"claims": claims}
    if scope == "market":
        pooled = credits.pools(charged)
        rows = credits.with_pooled_credits(charged, pooled)
        lines.append(credits.rest_of_pools(pooled, all_obligations(case, parameters)))
        workings |= {"pools": pooled, "rest": lines[-1]}
    else:
        rows = credits.with_published_credits(charged, case.published)
        earns = (pl.col("financial_bonus_mw") > 0) & (pl.col("kind") != TEST)
        flags["credit_rate_unknown"] = earns & pl.col("credit_rate").is_null()
    lines += _lines_of_sellers(rows)
    amounts = pl.concat(lines, how="diagonal").select(LINES.names()).filter(pl.col("amount_cents") > 0)
    return Priced(
        rows.with_columns(flags_column(pl.col("flags"), **flags)),
        share_with_buyers(amounts, case),
        claims.group_by("start", *ACCOUNT).agg(
            pl.col("uncapped_cents", "charge_cents").sum(), pl.col("limit_cents").first()
        ),
        workings,
    )


def _with_interval_charges(rows: pl.DataFrame, case: Case, parameters: Parameters) -> pl.DataFrame:
    """Add a column of cents for each interval charge, and their sum as `billed_cents`."""
    amounts = {
        _column_of(line): pl.when(kind=KIND_OF_LINE[line.code])
        .then(rule(case, parameters).amount_cents())
        .otherwise(0)
        for line, rule in _RULES.items()
    }
    return rows.with_columns(**amounts).with_columns(billed_cents=pl.sum_horizontal(*amounts))


def charge_steps(
    line: BillLine, row: Row, priced: Priced, case: Case, parameters: Parameters
) -> Iterable[Step]:
    """For one of an interval's charges, on one of its `priced` performance rows."""
    claims = priced.workings["claims"].filter(
        kind=row["kind"], resource=row["resource"], seller=row["seller"]
    )
    return _RULES[line](case, parameters).steps(row | {"amount_cents": row[_column_of(line)]}, claims)


def _column_of(line: BillLine) -> str:
    return f"{line.code}_cents"


def _lines_of_sellers(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    columns = {line: _column_of(line) for line in _RULES}
    columns |= {sides[CREDIT]: "credit_cents" for sides in PERFORMANCE_LINES.values()}
    for line, column in columns.items():
        yield (
            rows.select("start", "kind", "resource", participant="seller", amount_cents=column)
            .filter(kind=KIND_OF_LINE[line.code])
            .with_columns(line=pl.lit(line.code))
        )


def apply_limits(
    case: Case, accounts: pl.DataFrame, year: int, charged_before: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`ACCOUNTS` rows, with the charges and limits that `price` would now find.

    They run from the start of the Delivery Year, or from where `charged_before` (`CHARGED`) leaves off.
    """
    owing = accounts.select("start", *ACCOUNT, "uncapped_cents").sort("start")
    return apply_stop_loss(owing, case, Parameters(case.parameters, year), charged_before).select(
        ACCOUNTS.names()
    )
