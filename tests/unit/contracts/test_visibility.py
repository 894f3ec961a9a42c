from datetime import date

import polars as pl
import pytest

from capsettle.contracts.tables import COMMITMENTS, DISPATCHES, REGISTRATIONS, TABLES, case_of
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file

COMMITTED = "resource,seller,first_day,last_day,owned_mw,ucap_mw\n"
REGISTERED = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,first_day,last_day\n"


def rows_of(table, text):
    return table.conform(
        read_file(text.encode(), f"{table.name}.csv", ReadOptions(), table).tables[table.name]
    )


def case(commitments, registrations):
    committed = "".join(f"{row},1,1\n" for row in commitments)
    registered = "".join(f"{site},fsl,1,1,0,{days}\n" for site, days in registrations.items())
    tables = {COMMITMENTS: COMMITTED + committed, REGISTRATIONS: REGISTERED + registered}
    return case_of({table.name: rows_of(table, text) for table, text in tables.items()})


def viewers(table, text, case):
    rows = rows_of(table, text)
    assert rows.height == 1
    return {seller for seller in case.commitments["seller"] if table.visible_rows(rows, case, seller).height}


def reading_on(day, case):
    return viewers(TABLES["readings"], f"meter,start,minutes,kw\nSITE,{day}T12:00,60,1\n", case)


SUCCESSION = ["DR,A,2027-06-01,2028-05-31", "DR,B,2028-06-01,2029-05-31"]


@pytest.mark.parametrize(
    ("day", "seller"),
    [("2026-01-01", "A"), ("2027-12-31", "A"), ("2028-01-01", "B"), ("2028-06-01", "B"), ("2033-01-01", "B")],
)
def test_a_site_that_moves_between_providers_is_the_next_ones_from_the_day_it_leaves(day, seller):
    moved = case(
        ["DR-A,A,2027-06-01,2029-05-31", "DR-B,B,2027-06-01,2029-05-31"],
        {"OLD,DR-A,SITE": "2027-06-01,2027-12-31", "NEW,DR-B,SITE": "2028-06-01,2029-05-31"},
    )
    assert reading_on(day, moved) == {seller}


def test_the_history_of_a_site_that_the_successor_signed_up_is_not_the_former_sellers():
    assert reading_on("2028-05-15", case(SUCCESSION, {"NEW,DR,SITE": "2028-06-01,"})) == {"B"}


@pytest.mark.parametrize(("old", "new"), [("2027-06-01,", "2028-06-01,"), (",", ","), ("2028-06-01,", ",")])
def test_a_registration_left_open_does_not_show_a_former_provider_the_next_ones_readings(old, new):
    commitments = ["DR-A,A,2027-06-01,2028-05-31", "DR-B,B,2028-06-01,2029-05-31"]
    assert reading_on("2028-08-09", case(commitments, {"OLD,DR-A,SITE": old, "NEW,DR-B,SITE": new})) == {"B"}


def test_a_site_registered_before_its_years_commitments_is_its_new_providers():
    commitments = ["DR-A,A,2027-06-01,2028-05-31", "DR-B,B,2027-06-01,2028-05-31"]
    moving = case(commitments, {"OLD,DR-A,SITE": ",", "NEW,DR-B,SITE": "2028-06-01,"})
    assert [reading_on(f"{year}-07-01", moving) for year in (2027, 2028)] == [{"A"}, {"B"}]


@pytest.mark.parametrize(
    ("test", "sellers"),
    [("2028-07-20,summer", {"A", "B"}), ("2029-01-20,winter", {"B"}), ("2029-07-20,summer", {"B"})],
)
def test_a_rating_test_is_for_the_sellers_that_it_can_charge(test, sellers):
    sold_in_october = case(
        ["GEN,A,2028-06-01,2028-09-30", "GEN,B,2028-10-01,2029-05-31"], {"REG,DR,SITE": ","}
    )
    text = f"resource,day,season,tested_mw,ucap_factor\nGEN,{test},1,1\n"
    assert viewers(TABLES["rating_tests"], text, sold_in_october) == sellers


def test_a_seller_that_comes_back_does_not_see_the_year_between():
    returned = case([*SUCCESSION, "DR,A,2029-06-01,2030-05-31"], {"REG,DR,SITE": ","})
    assert [reading_on(f"{year}-07-01", returned) for year in (2027, 2028, 2029)] == [{"A"}, {"B"}, {"A"}]


def test_a_joint_owner_that_has_left_does_not_see_what_follows():
    left = case(["DR,A,2027-06-01,2028-05-31", "DR,B,2027-06-01,2029-05-31"], {"REG,DR,SITE": ","})
    assert [reading_on(f"{year}-07-01", left) for year in (2027, 2028, 2029)] == [{"A", "B"}, {"B"}, {"B"}]


@pytest.mark.parametrize(
    ("day", "sellers"), [("2026-01-15", {"A"}), ("2027-01-15", {"A", "B"}), ("2028-01-15", {"B"})]
)
def test_winter_loads_are_for_the_sellers_whose_winter_peak_load_they_can_set(day, sellers):
    text = f"meter,start,hourly_kw\nSITE,{day}T08:00,1\n"
    assert viewers(TABLES["winter_loads"], text, case(SUCCESSION, {"REG,DR,SITE": ","})) == sellers


@pytest.mark.parametrize(
    ("end", "registration", "sellers"),
    [
        ("2028-06-01T00:00", "REG", {"A"}),
        ("2028-06-01T00:05", "REG", {"A", "B"}),
        ("", "REG", {"A", "B"}),
        ("2028-05-31T23:30", "", {"A", "B"}),
        ("", "UNKNOWN", set()),
    ],
)
def test_a_dispatch_is_for_the_sellers_of_its_days_or_for_all_if_it_names_no_registration(
    end, registration, sellers
):
    text = f"area,start,end,registration\nRTO,2028-05-31T23:00,{end},{registration}\n"
    assert viewers(DISPATCHES, text, case(SUCCESSION, {"REG,DR,SITE": ","})) == sellers


@pytest.mark.parametrize(
    ("table", "row", "first", "last"),
    [
        ("parameters", {"delivery_year": "2028/2029"}, date(2028, 6, 1), date(2029, 5, 31)),
        ("collections", {"event_month": "2028-02"}, date(2028, 2, 1), date(2028, 2, 29)),
        ("winter_peak_days", {"peak_day": date(2027, 1, 20)}, date(2027, 6, 1), date(2029, 5, 31)),
        ("registrations", {"first_day": date(2028, 6, 1)}, date(2028, 6, 1), date.max),
    ],
)
def test_the_days_that_a_row_covers(table, row, first, last):
    period, rows = TABLES[table].period, TABLES[table].conform(pl.DataFrame([row]))
    assert rows.select(first=period.first_day(), last=period.last_day()).row(0) == (first, last)
