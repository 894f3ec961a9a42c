"""What billing keeps of each priced interval."""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.frames import by_start, pack, unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.exact import EXACT
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import ACCOUNTS, LINES, PRICED, Priced
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, ledger

SELLER_KEY = ("start", "kind", "seller", "type")
_SUMMED = {
    **dict.fromkeys((*MW_COLUMNS, "no_data_mw", "measured_mw"), EXACT),
    **dict.fromkeys(("uncapped_cents", "charge_cents", "measured_cents", "credit_cents"), pl.Int64()),
}
SELLERS = pl.Schema({**{name: PRICED[name] for name in SELLER_KEY}, **_SUMMED, "final": pl.Boolean()})
_KEEP = """
    INSERT INTO priced_intervals VALUES (%(start)s, %(year)s, %(final)s, %(accounts)b, %(sellers)b, %(empty)s)
    ON CONFLICT (start) DO UPDATE
    SET final = excluded.final, accounts = excluded.accounts, sellers = excluded.sellers,
        empty = excluded.empty
"""


def record(tx: Transaction, year: int, assessed: Sequence[IntervalAssessed], runs: Sequence[Priced]) -> None:
    """Announce each interval that came out differently, and post the difference."""
    rows = stack([run.performance for run in runs], PRICED).sort("kind", "resource", "seller")
    performance = by_start(rows)
    sellers = by_start(with_measured_charge(rows).group_by(SELLER_KEY).agg(pl.col(*_SUMMED).sum()))
    lines = by_start(stack([run.lines for run in runs], LINES).sort(pl.all()))
    accounts = by_start(stack([run.accounts for run in runs], ACCOUNTS))
    earlier = snapshots.load_many(tx, IntervalPriced, [each.key for each in assessed])
    revision, changes, kept = tx.revision(), {}, []
    for each in assessed:
        start, before = each.start.astimezone(UTC), earlier.get(each.key)
        priced = IntervalPriced(
            revision=revision,
            start=start,
            final=each.final,
            performance=performance[start],
            lines=lines[start],
        )
        if snapshots.publish_if_changed(tx, priced, before):
            changes[each.key] = (before.lines if before else LINES.to_frame(), priced.lines)
        blobs = {
            "accounts": pack(accounts[start]),
            "sellers": pack(sellers[start].with_columns(final=each.final)),
        }
        kept.append(
            {
                "start": start,
                "year": year,
                "final": each.final,
                "empty": priced.performance.is_empty(),
                **blobs,
            }
        )
    tx.execute_many(_KEEP, kept)
    ledger.post(tx, changes)
    capacity.charges_changed(tx, year, map(datetime.fromisoformat, changes))


def empty_keys(tx: Transaction) -> set[str]:
    """Intervals in which no one was assessed, as those of a cancelled event are."""
    return set(map(instant_key, tx.execute("SELECT start FROM priced_intervals WHERE empty").scalars()))


def by_seller(tx: Transaction, start: datetime, end: datetime) -> pl.DataFrame:
    sql = "SELECT sellers FROM priced_intervals WHERE start >= %(start)s AND start < %(end)s"
    return unpack_all((blob for (blob,) in tx.blobs(sql, start=start, end=end)), SELLERS)
