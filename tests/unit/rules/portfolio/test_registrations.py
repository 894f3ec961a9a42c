"""Registrations with dates: which rows are in force, what a file may hold, and what a change leaves."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import REGISTRATIONS, case_of
from capsettle.formats.reading import read_file
from capsettle.rules.calendar import in_force
from capsettle.rules.portfolio.registrations import registrations_in_force
from capsettle.rules.settlement import settle
from capsettle.runtime.edits import Change, apply_change
from capsettle.validation.registrations import registration_errors, superseded_site_findings
from tests.unit.rules.variations import worked

HEADER = "registration,resource,method,loss_factor,summer_kw,meter,plc_kw,first_day,last_day,lead_minutes"


def parse(*sites):
    """Each site is `meter,plc_kw,first_day,last_day,lead_minutes`, and may stop short."""
    lines = [f"R,DR,fsl,1,0,{site}{',' * (4 - site.count(','))}" for site in sites]
    return read_file("\n".join([HEADER, *lines]).encode(), "sites.csv", table=REGISTRATIONS)


def rows(*sites):
    parsed = parse(*sites)
    assert parsed.rejected == []
    return parsed.tables["registrations"].drop("row")


def on(day, registrations):
    counted = registrations_in_force(registrations).filter(in_force(date.fromisoformat(day)))
    return sorted(f"{meter} {int(kw)}" for meter, kw in counted.select("meter", "plc_kw").rows())


def changed(stored, *sites, **options):
    sent = rows(*sites)
    return apply_change(Change(REGISTRATIONS, sent, **options), stored, sent)


def test_the_latest_list_that_has_begun_is_in_force():
    lists = rows("A,1", "A,2,2028-07-01", "B,3,2029-05-01", "C,4,2029-06-01,2029-06-30")

    assert on("2028-06-30", lists) == ["A 1"]
    assert on("2028-07-01", lists) == ["A 2"]
    assert on("2029-05-31", lists) == ["A 2", "B 3"]
    assert on("2029-06-01", lists) == ["C 4"]
    assert on("2029-07-01", lists) == []
    once = registrations_in_force(lists)
    assert registrations_in_force(once).equals(once)


def test_one_registrations_list_does_not_end_anothers():
    other = rows("B,2,2029-06-01").with_columns(registration=pl.lit("S"))

    assert on("2029-06-01", pl.concat([rows("A,1,2028-06-01"), other])) == ["A 1", "B 2"]


def test_a_sites_rows_in_one_year_may_not_overlap():
    parsed = parse("A,1,2028-06-01,2028-09-30", "A,2,2028-10-01", "A,3,2028-09-30,2028-09-30")

    conflicts = [(each.row, each.message[:20]) for each in parsed.rejected if each.code == "conflict"]
    assert conflicts == [(4, "conflicts with row 2")]
    assert parsed.rejected_rows == 3


def test_a_registrations_own_columns_may_differ_only_between_years():
    assert rows("A,1,2028-06-01,,30", "A,1,2029-06-01,,60").height == 2
    assert "inconsistent_registration" in {
        each.code for each in parse("A,1,2028-06-01,,30", "B,1,2028-07-01,,60").rejected
    }
    merged = changed(rows("A,1,2028-06-01,,60"), "B,1,2028-07-01", merge=True)
    errors = registration_errors(case_of({"registrations": merged}))
    assert [(each.code, each.column) for each in errors] == [("inconsistent_registration", "lead_minutes")]


def test_a_list_that_drops_a_site_in_mid_year_is_a_finding():
    def dropped(*sites):
        return [each.subject for each in superseded_site_findings(case_of({"registrations": rows(*sites)}))]

    assert dropped("A,1", "B,1", "B,2,2028-08-01") == ["A"]
    assert dropped("A,1", "B,1", "B,2,2028-06-01") == []


def test_a_merge_that_starts_a_list_copies_in_the_sites_then_in_force():
    stored = rows("A,1", "B,2", "GONE,3,,2028-07-31")

    merged = changed(stored, "B,5,2028-08-01", "C,6,2029-06-01", merge=True)

    assert on("2028-07-31", merged) == ["A 1", "B 2", "GONE 3"]
    assert on("2028-08-01", merged) == ["A 1", "B 5"]
    assert on("2029-06-01", merged) == ["A 1", "B 5", "C 6"]


def test_a_merge_that_starts_a_list_sooner_leaves_no_gap():
    stored = changed(rows("A,1", "B,2"), "B,5,2028-08-01", merge=True)

    merged = changed(stored, "C,6,2028-07-01", merge=True)

    assert on("2028-06-30", merged) == ["A 1", "B 2"]
    assert on("2028-07-31", merged) == ["A 1", "B 2", "C 6"]
    assert on("2028-08-01", merged) == ["A 1", "B 5", "C 6"]


def test_a_merged_change_of_a_site_in_mid_year_keeps_its_earlier_days():
    merged = changed(rows("A,1,2028-06-01"), "A,1,2028-06-01,2028-07-31", "A,2,2028-08-01", merge=True)

    assert (on("2028-07-31", merged), on("2028-08-01", merged)) == (["A 1"], ["A 2"])


def test_a_merge_without_dates_into_a_registration_that_has_them_is_refused():
    with pytest.raises(InputError, match="R has dates"):
        changed(rows("A,1,2028-06-01"), "A,2", merge=True)


@pytest.mark.parametrize(
    ("only", "left"), [((), []), (["site"], [2, 4]), (["year"], [1, 2]), (["site", "year"], [1, 2, 4])]
)
def test_a_withdrawal_removes_everything_unless_it_is_narrowed(only, left):
    stored = rows("A,1,2028-06-01", "B,2,2028-06-01", "A,3,2029-06-01", "B,4,2029-06-01")

    assert changed(stored, "A,3,2029-06-01", withdraw=True, only=only)["plc_kw"].to_list() == left


def test_sites_with_different_dates_are_tested_as_one_registration():
    case = worked("capacity-demand-test")
    half = case.registrations.with_columns(pl.col("plc_kw", "summer_kw") / 2, first_day=date(2020, 6, 1))
    second = half.with_columns(meter=pl.col("meter") + "-2")
    readings = case.readings.with_columns(pl.col("kw") / 2)
    readings = pl.concat([readings, readings.with_columns(meter=pl.col("meter") + "-2")])

    def tests(second_sites):
        split = replace(case, registrations=pl.concat([half, second_sites]), readings=readings)
        return settle(split, "market").extra["tests"].sort(pl.all())

    same_dates = tests(second)
    assert "failed" in same_dates["status"]
    assert tests(second.with_columns(first_day=date(2020, 7, 1))).equals(same_dates)
