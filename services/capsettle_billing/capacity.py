"""The daily charges and credits. A Delivery Year is calculated whole, and the difference is posted."""

from collections.abc import Iterable

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import RegistrationsCalled, ShortagesCharged
from capsettle.rules.bill_lines import UNPOOLED_LINES
from capsettle.rules.calendar import SUMMER_MONTHS, eastern_day, midnight, year_name, year_span
from capsettle.rules.capacity.dr_tests.outcomes import TESTS
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.capacity.year import CapacityYear, capacity_year, capacity_years
from capsettle.rules.case import Case, Scope
from capsettle.rules.kinds import SUMMER, WINTER
from capsettle.rules.measure.dr_tests import CALLS, compact_calls
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle.validation import prd_transfers
from capsettle_billing import ledger, queues
from capsettle_billing.store import daily_charges, journals


def enqueue_every_year(tx: Transaction, case: Case) -> None:
    """Each year that has inputs, and each that ever had: if they are withdrawn, its charges are reversed."""
    enqueue_years(tx, {*capacity_years(case, CALLS.to_frame()), *daily_charges.list_years(tx)})


def enqueue_years(tx: Transaction, years: Iterable[int]) -> None:
    """The caller must hold the facts lock, so that two workers do not both insert a new year."""
    known = daily_charges.list_years(tx)
    for year in sorted(years):
        if year not in known:
            daily_charges.insert_year(tx, year)
        queues.enqueue_changed_inputs(tx, year)


def calculate_year(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    year, repriced_days, inputs_changed = queues.read_daily_charges_work(batch, changes)
    before = daily_charges.load_posted(tx, year)
    # An interval's charges matter here only by reducing the charge for a shortage (Attachment DD §8.2).
    if not inputs_changed and not before.has_shortage_on(repriced_days):
        return
    case, scope = runtime.facts.reference(tx).case, runtime.settings.scope
    # The registry accepts a transfer before the commitment that it draws on. Wait for that commitment.
    if error := next(iter(prd_transfers.transfer_errors(case)), None):
        raise BlockedError(error.message)

    after = _apply_rules(tx, case, scope, year)
    if scope == "market":
        ledger.require_balanced_pools(after.lines().filter(~pl.col("line").is_in(UNPOOLED_LINES)))
    ledger.post(tx, {f"capacity/{year_name(year)}": ledger.Recalculated(before.lines(), after.lines())})
    if not (shortages := after.shortages()).equals(before.shortages()):
        tx.publish(ShortagesCharged(revision=tx.revision(), year=year, shortages=shortages))
    daily_charges.save_posted(tx, year, after)


def _apply_rules(tx: Transaction, case: Case, scope: Scope, year: int) -> CapacityYear:
    start, end = midnight(year_span(year)[0]), midnight(year_span(year + 1)[0])
    # The seasons are compacted apart, since a winter event excuses less of a test than a summer one.
    by_season = {SUMMER: CALLS.to_frame(), WINTER: CALLS.to_frame()}
    for hour in snapshots.between(tx, RegistrationsCalled, instant_key(start), instant_key(end)):
        season = SUMMER if eastern_day(hour.hour).month in SUMMER_MONTHS else WINTER
        by_season[season] = compact_calls(pl.concat([by_season[season], hour.calls]))
    calls = pl.concat(by_season.values())
    if year not in capacity_years(case, calls):
        return CapacityYear(WORKINGS.to_frame(), TESTS.to_frame())
    return capacity_year(case, year, scope, journals.load_performance_charges(tx, start, end), calls)
