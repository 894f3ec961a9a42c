"""The Delivery Years that have daily charges, each with its workings as last posted."""

from sqlalchemy import insert, select, update

from capsettle.contracts.frames import pack, unpack_all
from capsettle.rules.capacity.dr_tests.outcomes import TESTS
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.capacity.year import CapacityYear
from capsettle.runtime.transaction import Transaction
from capsettle_billing.tables import capacity_years

_YEARS = select(capacity_years.c.year).order_by(capacity_years.c.year)
_ALL_POSTED = select(*capacity_years.c["workings", "tests"]).where(capacity_years.c.workings.is_not(None))


def list_years(tx: Transaction) -> list[int]:
    """With those that are still waiting for their first calculation."""
    return list(tx.execute(_YEARS).scalars())


def insert_year(tx: Transaction, year: int) -> None:
    tx.execute(insert(capacity_years).values(year=year))


def load_posted(tx: Transaction, year: int | None = None) -> CapacityYear:
    """One year's workings and tests, or those of all years together."""
    rows = tx.fetch_binary(_ALL_POSTED if year is None else _ALL_POSTED.where(capacity_years.c.year == year))
    return CapacityYear(
        unpack_all((row.workings for row in rows), WORKINGS), unpack_all((row.tests for row in rows), TESTS)
    )


def save_posted(tx: Transaction, year: int, posted: CapacityYear) -> None:
    packed = {"workings": pack(posted.workings), "tests": pack(posted.tests)}
    tx.execute(update(capacity_years).where(capacity_years.c.year == year).values(packed))
