"""Posting to the append-only, double-entry ledger.

Nothing is overwritten. A recalculation posts a *journal*, whose *entries* are the differences from what was
posted before. A charge moves money from a participant's account to a pool, and a credit from the pool to a
participant. In portfolio scope the pools are PJM's, so only one side of each is seen here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from capsettle.rules.bill_lines import is_charge
from capsettle.rules.billing.bills import monthly_totals
from capsettle.rules.price.pricing import LINES
from capsettle.runtime.transaction import Transaction
from capsettle_billing.store import journals
from capsettle_billing.store.journals import ENTRIES, LINE_KEY

_CENTS = pl.col("amount_cents")


class Recalculated(NamedTuple):
    """A source's `LINES` as last posted, and as they should be."""

    before: pl.DataFrame
    after: pl.DataFrame


def post(tx: Transaction, by_source: Mapping[str, Recalculated]) -> None:
    """Post a journal for each source whose amounts have changed.

    A source is an interval, or a year's daily charges. The caller must be the only one recalculating it.
    """
    if not by_source:
        return
    differences = _differences(by_source)
    if differences.is_empty():
        return
    spans = differences.group_by("source", maintain_order=True).agg(
        first_start=pl.col("start").min(), last_start=pl.col("start").max()
    )
    numbered = spans.with_columns(journal=pl.Series([tx.revision() for _ in range(spans.height)]))
    journals.insert_journals(tx, numbered, tx.trace.correlation_ids)
    journals.insert_entries(tx, _to_entries(differences.join(numbered, on="source", maintain_order="left")))
    journals.add_to_monthly_totals(tx, monthly_totals(differences))


def require_balanced_pools(lines: pl.DataFrame) -> None:
    """In market scope every cent charged to a pool is credited from it. If not, raise, and post nothing."""
    signed_cents = pl.when(is_charge(lines)).then(_CENTS).otherwise(-_CENTS)
    unbalanced = lines.group_by("start", "kind").agg(signed_cents.sum()).filter(_CENTS != 0)
    if not unbalanced.is_empty():
        start, kind, cents = unbalanced.row(0)
        raise ArithmeticError(f"the {kind} pool of {start} is out by {cents} cents")


def _differences(by_source: Mapping[str, Recalculated]) -> pl.DataFrame:
    """`LINES` with `source`, whose amounts are after minus before."""
    signed = [
        lines.select(LINES.names()).with_columns(_CENTS * sign, source=pl.lit(source))
        for source, recalculated in by_source.items()
        for sign, lines in ((-1, recalculated.before), (1, recalculated.after))
    ]
    net = pl.concat(signed).group_by("source", *LINE_KEY).agg(_CENTS.sum())
    return net.filter(_CENTS != 0).sort(LINE_KEY)


def _to_entries(differences: pl.DataFrame) -> pl.DataFrame:
    # Money that reaches no participant goes to an account named after its line.
    account = pl.coalesce("participant:" + pl.col("participant"), "line")
    pool = "pool:" + pl.col("kind")
    is_reversal = _CENTS < 0
    pays_pool = is_charge(differences) != is_reversal  # a higher charge, or a lower credit
    return differences.with_columns(
        _CENTS.abs(),
        entry=pl.int_range(1, pl.len() + 1).over("journal"),
        reversal=is_reversal,
        debit=pl.when(pays_pool).then(account).otherwise(pool),
        credit=pl.when(pays_pool).then(pool).otherwise(account),
    ).select(ENTRIES.names())
