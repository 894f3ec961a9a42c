"""The daily charges and credits. A Delivery Year is calculated whole, and the difference is posted."""

from collections.abc import Iterable
from datetime import date, datetime

import polars as pl

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import RegistrationsCalled, ShortagesCharged
from capsettle.rules.bill_lines import PERFORMANCE_CHARGE_LINES, UNPOOLED_LINES
from capsettle.rules.calendar import delivery_year, eastern_day, midnight, year_name, year_span
from capsettle.rules.capacity.dr_tests.outcomes import TESTS
from capsettle.rules.capacity.greater_of import PERFORMANCE_CHARGES
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.capacity.year import CapacityYear, capacity_year, capacity_years
from capsettle.rules.case import Case
from capsettle.rules.kinds import TEST
from capsettle.rules.measure.dr_tests import CALLS, compact_calls
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle.validation import prd_transfers
from capsettle_billing import ledger

_INPUTS = ""  # any other detail of a mark is a day whose performance charges changed
_YEARS = "SELECT year FROM capacity_years ORDER BY year"
_CHARGED = """
    SELECT resource, participant, (start AT TIME ZONE 'America/New_York')::date,
        sum(CASE WHEN reversal THEN -amount_cents ELSE amount_cents END)
    FROM postings JOIN ledger USING (posting)
    WHERE last_start >= %(start)s AND first_start < %(end)s AND line = ANY(%(lines)s) GROUP BY 1, 2, 3
"""


def on_calls(_: Runtime, tx: Transaction, message: RegistrationsCalled) -> None:
    facts.lock(tx)
    if snapshots.save(tx, message):
        year = delivery_year(eastern_day(message.hour))
        if TEST in message.calls["kind"] or year in tx.execute(_YEARS).scalars().all():
            _mark(tx, [year])


def inputs_changed(tx: Transaction, case: Case) -> None:
    """The caller holds the facts lock. A year stays known, so that losing its inputs reverses its charges."""
    _mark(tx, {*capacity_years(case, CALLS.to_frame()), *tx.execute(_YEARS).scalars()})


def charges_changed(tx: Transaction, year: int, starts: Iterable[datetime]) -> None:
    tx.mark(CAPACITY.kind, ((str(year), "", str(eastern_day(start))) for start in starts))


def _mark(tx: Transaction, years: Iterable[int]) -> None:
    known = set(tx.execute(_YEARS).scalars())
    for year in sorted(years):
        if year not in known:
            tx.execute("INSERT INTO capacity_years (year) VALUES (:year)", year=year)
        tx.mark(CAPACITY.kind, [(str(year), "", _INPUTS)])


def stored(tx: Transaction, year: int | None = None) -> CapacityYear:
    """One year as last posted, or all of them."""
    sql = "SELECT workings, tests FROM capacity_years WHERE year = coalesce(%(year)s, year)"
    found = tx.blobs(f"{sql} AND workings IS NOT NULL", year=year)
    return CapacityYear(
        unpack_all((row[0] for row in found), WORKINGS), unpack_all((row[1] for row in found), TESTS)
    )


def _calculate(runtime: Runtime, tx: Transaction, batch: str, units: Changes) -> None:
    year = int(batch)
    before = stored(tx, year)
    if _INPUTS not in units[""] and not before.has_shortage_on(map(date.fromisoformat, units[""])):
        return
    case = runtime.facts.reference(tx).case
    # The registry lets a transfer come before the commitment that it draws on.
    for error in prd_transfers.transfer_errors(case):
        raise BlockedError(error.message)

    start, end = midnight(year_span(year)[0]), midnight(year_span(year + 1)[0])
    calls = CALLS.to_frame()
    for hour in snapshots.between(tx, RegistrationsCalled, instant_key(start), instant_key(end)):
        calls = compact_calls(pl.concat([calls, hour.calls]))
    now = CapacityYear(WORKINGS.to_frame(), TESTS.to_frame())
    if year in capacity_years(case, calls):
        charged = tx.frame(
            _CHARGED, PERFORMANCE_CHARGES, start=start, end=end, lines=list(PERFORMANCE_CHARGE_LINES)
        )
        now = capacity_year(case, year, runtime.settings.scope, charged, calls)

    if runtime.settings.scope == "market":
        ledger.require_balanced_pools(now.lines().filter(~pl.col("line").is_in(UNPOOLED_LINES)))
    ledger.post(tx, {f"capacity/{year_name(year)}": (before.lines(), now.lines())})
    if not (shortages := now.shortages()).equals(before.shortages()):
        tx.publish(ShortagesCharged(revision=tx.revision(), year=year, shortages=shortages))
    sql = "UPDATE capacity_years SET workings = :workings, tests = :tests WHERE year = :year"
    tx.execute(sql, year=year, workings=pack(now.workings), tests=pack(now.tests))


CAPACITY = Calculation("capacity", _calculate)
