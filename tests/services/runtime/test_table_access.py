"""Who may see and change each input table. The cases are generated from the declarations, so none is missed.

FORMER sold the resource until May 2028. Since then SELLER and JOINT own it together. STRANGER sells another.
"""

from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest

from capsettle.contracts.access import Principal
from capsettle.contracts.columns import Kind
from capsettle.contracts.frames import unpack
from capsettle.contracts.periods import Always
from capsettle.contracts.tables import COMMITMENTS, READINGS, REGISTRATIONS, TABLES
from capsettle.rules.calendar import delivery_year, year_name
from capsettle.runtime.store import facts

FORMER, SELLER, JOINT, STRANGER = EVERYONE = ("Former", "Seller", "Joint", "Stranger")
FORMERS_DAY, SELLERS_DAY, AFTER_EVERY_COMMITMENT = date(2024, 7, 18), date(2028, 7, 18), date(2031, 7, 18)
# Written out, so that a wrong declaration fails here and does not just change what is expected.
PUBLISHED_BY_PJM = {"parameters", "published", "actions", "prices", "winter_peak_days"}
PARTICIPANTS_MAY_WRITE = {"readings"}

every_table = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)


def row_of(table, day, participant, **given):
    """One row about the resource on that day, with a value for every column."""
    start = datetime.combine(day, time(18), UTC)
    known = {
        **dict.fromkeys(("seller", "lse"), participant),
        "resource": "DR",
        "registration": "REG",
        "meter": "SITE",
        "event_month": f"{day:%Y-%m}",
        "end": start + timedelta(hours=1),
        **given,
    }
    by_kind = {
        Kind.DAY: day,
        Kind.TIME: start,
        Kind.FLAG: False,
        Kind.DELIVERY_YEAR: year_name(delivery_year(day)),
    }

    def value(column):
        if column.name in known:
            return known[column.name]
        if column.choices:
            return column.choices[0]
        return f"{column.name}-{day}" if column.kind is Kind.TEXT else by_kind.get(column.kind, 1)

    return table.conform(pl.DataFrame([{column.name: value(column) for column in table.columns}]))


def store(stack, services, table, rows):
    """Straight into the services' stores, since made-up values would not pass a submission's checks."""
    for name in services:
        with stack.services[name].database.transaction() as tx:
            new = facts.to_facts(rows, table)
            facts.save(tx, table, new, tx.revision(), facts.load(tx, table, new["key"]))


@pytest.fixture(scope="module")
def stack(open_pipeline):
    owners = {table.owner for table in TABLES.values()}
    spans = [
        (FORMER, "DR", date(2024, 6, 1), date(2028, 5, 31)),
        (SELLER, "DR", date(2028, 6, 1), date(2029, 5, 31)),
        (JOINT, "DR", date(2028, 6, 1), date(2029, 5, 31)),
        (STRANGER, "OTHER", date(2024, 6, 1), date(2032, 5, 31)),
    ]
    commitments = [
        row_of(COMMITMENTS, first, who, resource=what, last_day=last) for who, what, first, last in spans
    ]
    site = row_of(REGISTRATIONS, SELLERS_DAY, SELLER, first_day=None, last_day=None)
    with open_pipeline(services=owners) as product:
        store(product.stack, owners, COMMITMENTS, pl.concat(commitments))
        store(product.stack, owners, REGISTRATIONS, site)
        yield product.stack


def client(stack, table, participant, role="participant"):
    return stack.http(table.owner, Principal(name="test", role=role, participant=participant))


def who_sees(stack, table, day, participant):
    # Registrations of other names, so that the one which links the site to its resource stays.
    row = row_of(
        table, day, participant, **({"registration": f"REG-{day}"} if table is REGISTRATIONS else {})
    )
    if table is READINGS:
        stack.http(table.owner).post("/v1/readings", content=row.write_csv()).raise_for_status()
    else:
        store(stack, [table.owner], table, row)

    def sees(http):
        listed = http.get(f"/v1/{table.name}", params={"format": "arrow"}).raise_for_status()
        return not unpack(listed.content).join(row, on=table.key, how="semi", nulls_equal=True).is_empty()

    assert sees(stack.http(table.owner))
    return {each for each in EVERYONE if sees(client(stack, table, each))}


def expected_viewers(table, named, sellers_that_day):
    if table.name in PUBLISHED_BY_PJM:
        return set(EVERYONE)
    if {"seller", "lse"} & set(table.schema):
        return {named}
    return {FORMER, SELLER, JOINT} if table.period == Always() else sellers_that_day


@every_table
def test_a_sellers_row_is_hidden_from_the_former_seller_and_a_stranger(stack, table):
    assert who_sees(stack, table, SELLERS_DAY, SELLER) == expected_viewers(table, SELLER, {SELLER, JOINT})


@every_table
def test_the_former_seller_alone_keeps_the_rows_of_its_own_time(stack, table):
    assert who_sees(stack, table, FORMERS_DAY, FORMER) == expected_viewers(table, FORMER, {FORMER})


@pytest.mark.parametrize(
    "table", [each for each in TABLES.values() if each is not COMMITMENTS], ids=lambda t: t.name
)
def test_a_row_that_comes_before_its_years_commitments_is_the_latest_sellers(stack, table):
    viewers = who_sees(stack, table, AFTER_EVERY_COMMITMENT, SELLER)
    assert viewers == expected_viewers(table, SELLER, {SELLER, JOINT})


def test_only_resources_and_units_have_no_dates():
    assert {name for name, table in TABLES.items() if table.period == Always()} == {"resources", "units"}


@every_table
def test_who_may_change_a_table(stack, table):
    body = row_of(table, SELLERS_DAY, SELLER).write_csv()

    def is_forbidden(participant, role="participant", path=f"/v1/{table.name}"):
        return client(stack, table, participant, role).post(path, content=body).status_code == 403

    assert is_forbidden(None, "read_only")
    assert is_forbidden(SELLER, "read_only")
    if table.name in PARTICIPANTS_MAY_WRITE:
        receipts = {
            each: client(stack, table, each).post(f"/v1/{table.name}", content=body) for each in EVERYONE
        }
        assert {each for each, answer in receipts.items() if answer.json()["rejected"]} == {FORMER, STRANGER}
    else:
        assert all(is_forbidden(each) for each in EVERYONE)
        assert all(is_forbidden(each, path=f"/v1/{table.name}/withdrawals") for each in EVERYONE)
