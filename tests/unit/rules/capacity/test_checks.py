from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.rules.calendar import day_of
from capsettle.rules.portfolio.winter_peak import winter_peaks

SITES = (
    "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,pnode,strike_price,first_day,last_day\n"
)
WITH_DEMAND = {"resources": ("PRD-2,prd,BGE", "PRD-2,prd,BGE\nDR,demand,BGE")}


def both_ways(demand_until):
    rows = f"R-1,PRD-1,M-1,fsl,9,1,1,NODE,1,2026-07-01,\nR-3,DR,M-1,fsl,9,1,1,,,,{demand_until}"
    return {**WITH_DEMAND, "registrations": SITES + rows}


def removed(day):
    return {"resources": f"resource,type,area,status_removed\nGEN,generation,DOM,{day}"}


def declared_peak(kw):
    return {
        "registrations": (
            "winter_kw\nR,DR,M,fsl,1400,1,400,350",
            f"winter_kw,winter_peak_kw\nR,DR,M,fsl,1400,1,400,350,{kw}",
        )
    }


@pytest.mark.parametrize(
    ("name", "changes", "code", "file", "row"),
    [
        ("prd", both_ways("2026-06-01"), "prd_and_demand", "registrations", 2),
        ("rating-test", removed("2025-05-31"), "status_removed", "commitments", 2),
        ("winter-peak", declared_peak(1351), "winter_peak_too_high", "registrations", 2),
        (
            "winter-peak",
            {"winter_peak_days": ("2026-12-15", "2026-11-15")},
            "not_winter",
            "winter_peak_days",
            2,
        ),
        (
            "winter-peak",
            {"winter_peak_days": ("-09", "-09\n2027-02-10")},
            "too_many_peak_days",
            "winter_peak_days",
            7,
        ),
        ("deficiency", {"positions": ("2026-07-01", "2026-06-30")}, "overlapping_days", "positions", 3),
        ("deficiency", {"positions": ("GEN-C", "GEN-X")}, "unknown_resource", "positions", 5),
        ("deficiency", {"positions": ("2027-05-31", "2072-05-31")}, "too_long", "positions", 3),
        ("revenue", {"commitments": (",10,80", ",10,")}, "no_price", "commitments", 3),
        ("rating-test", {"rating_tests": ("92,0.9", "92,0.8")}, "conflict", "rating_tests", 4),
        ("prd", {"prd_transfers": ("-31,2", "-31,8.1")}, "transfer_uncovered", "prd_transfers", 2),
        ("prd", {"prd_transfers": ("-31,2", "-31,2.05")}, "uneven_transfer", "prd_transfers", 2),
        ("prd", {"prd_transfers": ("PRD-2", "PRD-3")}, "unknown_resource", "prd_transfers", 2),
        ("prd", {"resources": ("PRD-2,prd,BGE", "PRD-2,prd,DOM")}, "wrong_transfer", "prd_transfers", 2),
    ],
)
def test_what_the_rules_forbid_is_refused_by_file_and_row(varied, name, changes, code, file, row):
    with pytest.raises(InputError) as refusal:
        varied(name, **changes)
    first = refusal.value.problems[0]
    assert (first.code, first.file, first.row) == (code, f"{file}.csv", row)


@pytest.mark.parametrize(
    ("name", "changes", "code"),
    [
        ("prd", both_ways("2026-05-31"), None),
        ("rating-test", removed("2025-06-01"), None),
        ("winter-peak", declared_peak(1350), None),
        ("winter-peak", {"winter_peak_days": ("-09", "-09\n2027-02-09")}, None),
        ("winter-peak", {"winter_loads": ("2027-01-12T06", "2027-01-12T05")}, "no_winter_peak"),
        ("prd", {"dispatches": ("T16", "T15")}, "unusual_test"),
        ("prd", {"dispatches": ("07-14", "07-12")}, "unusual_test"),
    ],
)
def test_what_is_only_near_the_line_is_accepted(varied, name, changes, code):
    codes = {finding.code for finding in varied(name, **changes).findings}
    assert codes & {"no_winter_peak", "unusual_test"} == ({code} if code else set())


@pytest.mark.parametrize(("low_days", "peaks"), [(2, [1400]), (3, [])])
def test_at_most_two_low_days_are_excluded_from_the_winter_peak(varied, low_days, peaks):
    case = varied("winter-peak").case
    is_low = day_of(pl.col("start")).is_in([date(2026, 12, 15), date(2027, 1, 12)][: low_days - 1])
    loads = case.winter_loads.with_columns(hourly_kw=pl.when(is_low).then(0).otherwise("hourly_kw"))
    assert winter_peaks(replace(case, winter_loads=loads), 2028)["peak_kw"].to_list() == peaks


def test_the_latest_winter_stands_in_and_an_older_one_does_not(varied):
    case = varied("winter-peak").case
    assert [winter_peaks(case, year).height for year in (2026, 2027, 2028, 2029)] == [0, 1, 1, 0]
