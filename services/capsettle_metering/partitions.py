"""The readings table has a partition for each Eastern day."""

from collections.abc import Collection
from datetime import date

from capsettle.rules.calendar import Window
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.transaction import Transaction

# A transaction locks each partition that it touches, and PostgreSQL's default lock table holds about 6,400.
MOST_DAYS = 800
_PREFIX = "readings_"
_TABLES = "SELECT relname FROM pg_class WHERE relnamespace = to_regnamespace(current_schema())"


def name_of(day: date) -> str:
    return f"{_PREFIX}{day:%Y%m%d}"


def days_held(tx: Transaction) -> list[date]:
    names = tx.execute(f"{_TABLES} AND relispartition AND relkind = 'r'").scalars()
    return sorted(date.fromisoformat(name.removeprefix(_PREFIX)) for name in names)


def ensure(tx: Transaction, days: Collection[date]) -> None:
    if len(days) > MOST_DAYS:
        raise RefusedError(
            413, f"a submission may cover {MOST_DAYS} days, not {len(days):,}; send it in parts"
        )
    if _absent(tx, days):
        tx.lock("partitions")
        for day in _absent(tx, days):
            window, name = Window.of_day(day), name_of(day)
            # Attaching, unlike creating in place, does not stop other writers.
            tx.execute(f"CREATE TABLE {name} (LIKE readings)")
            bounds = f"FROM ('{window.start:%Y%m%d %H%M%S}+00') TO ('{window.end:%Y%m%d %H%M%S}+00')"
            tx.execute(f"ALTER TABLE readings ATTACH PARTITION {name} FOR VALUES {bounds}")


def _absent(tx: Transaction, days: Collection[date]) -> list[date]:
    sql = f"{_TABLES} AND relname = ANY(CAST(:names AS name[]))"
    found = set(tx.execute(sql, names=list(map(name_of, days))).scalars())
    return sorted(day for day in days if name_of(day) not in found)
