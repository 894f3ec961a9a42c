from datetime import datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import PUBLISHED
from capsettle.formats.balancing_ratios import read_ratios
from capsettle.formats.billing.documents import as_rows
from capsettle.formats.billing.pjm import read_billed
from capsettle.formats.case_folder import read_case
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.formats.results import for_display, result_tables
from capsettle.formats.source import Source
from capsettle.formats.write import to_csv
from capsettle.rules.explain.books import CaseBooks
from capsettle.rules.explain.reconciliation import WhoseBillError, reconcile
from tests.support.paths import CASES, SETTLEMENT_EXAMPLE

MONTHLY, BY_INTERVAL = "bill_month,line,amount\n", "start,resource,expected_mw,actual_mw,charge_rate,charge\n"


@pytest.fixture(scope="module")
def books():
    return CaseBooks(read_case(SETTLEMENT_EXAMPLE / "case").case, "portfolio")


@pytest.fixture(scope="module")
def market():
    return CaseBooks(read_case(CASES / "collections").case, "market")


def billed(text, columns=None, lines=None, negative=None):
    data = text if isinstance(text, bytes) else text.encode()
    return read_billed(data, Source("pjm.csv"), columns or {}, lines or {}, negative)


def differences(books, sheet, *names, tolerance="0.01"):
    found = reconcile(books, billed(sheet), None, Decimal(tolerance)).differences
    return [tuple(row[name] for name in names) for row in as_rows(found)]


@pytest.mark.parametrize("table", ["bills", "performance"])
def test_our_own_results_reconcile_with_themselves(market, table):
    rows = result_tables(market.results)[table]
    sheet = to_csv(for_display(rows.drop_nulls("participant") if table == "bills" else rows))
    found = reconcile(market, billed(sheet), None, Decimal(0))
    assert found.compared >= 3
    assert found.differences.is_empty()
    assert found.ours_cents == found.pjm_cents


def test_differences_come_largest_first_with_the_first_quantity_that_differs(books):
    sheet = BY_INTERVAL + (
        "2026-07-15 17:00,DR-1,2.00,1.51,167.77,83.06\n"  # a cent, and the sheet's own rounding
        "2026-07-15 17:05,DR-1,2.00,1.40,170.00,102.00\n"
        "2026-07-15 17:10,DR-1,2.00,1.51,170.00,84.15\n"
        "2026-07-15 17:15,DR-1,2.00,1.51,167.77,0\n"
        "2026-07-15 17:20,DR-1,2.50,1.00,167.77,251.66\n"
        "2026-07-15 17:30,DR-1,2.00,2.00,167.77,0.01\n"
    )
    found = differences(
        books, sheet, "resource", "difference", "only", "quantity", "our_value", "pjm_value", "row"
    )
    assert found[:6] == [("GEN-1", "-1006.62", "ours", None, None, None, None)] * 6
    assert found[6:] == [
        ("DR-1", "168.61", None, "expected_mw", "2", "2.5", 6),
        ("DR-1", "-83.05", None, "amount", None, None, 5),
        ("DR-1", "-83.05", "ours", None, None, None, None),
        ("DR-1", "18.95", None, "actual_mw", "1.505", "1.4", 3),
        ("DR-1", "1.10", None, "charge_rate", "167.77", "170", 4),
        ("DR-1", "0.01", "pjm", None, None, None, 7),
    ]


def test_a_month_is_compared_by_line_within_the_tolerance(books):
    sheet = MONTHLY + "10/2026,1667 Non-Performance Charges,$817.75\nOct-26,Spot Market Energy,12\n"
    assert differences(books, sheet, "line", "only", tolerance="0.50") == [("Spot Market Energy", "pjm")]
    assert differences(books, sheet, "difference", "quantity")[1] == ("0.49", "amount")


def test_the_same_total_on_other_bills_is_told_apart_from_another_amount(books):
    assert differences(books, MONTHLY + "2026-10,non_performance_charge,6538.02\n", "quantity") == [
        ("bill_month",)
    ]


def test_a_sheet_that_could_be_anyones_asks_whose_it_is(market):
    month = market.results.bills["bill_month"][0]
    with pytest.raises(WhoseBillError, match="say whose bill this is"):
        differences(market, MONTHLY + f"{month},non_performance_charge,1\n")


def test_headings_lines_and_signs_follow_the_mapping():
    sheet = 'Statement\n\nPeriod;Item;Net\nOctober 2026;2667;"(1.250,50)"\nOctober 2026;Total;"(1.250,50)"\n'
    columns = {"bill_month": "period", "line": "Item", "amount": "Net"}
    rows = billed(sheet, columns, {"2667": "bonus_performance_credit"}, "credits")
    assert rows.select("line", "amount_cents", "row").rows() == [("bonus_performance_credit", 125050, 4)]


def test_a_workbook_is_read_from_the_sheet_that_is_named(tmp_path):
    book = openpyxl.Workbook()
    for title, dollars in (("Draft", 1), ("Final", 83.05)):
        sheet = book.create_sheet(title)
        sheet.append(["Date", "Time", "resource", "charge"])
        sheet.append([datetime.fromisoformat("2026-07-15"), "17:05", "DR-1", dollars])
    book.save(tmp_path / "pjm.xlsx")
    data, columns = (tmp_path / "pjm.xlsx").read_bytes(), {"start": "Date+Time"}

    with pytest.raises(InputError, match=r"several sheets \(Draft, Final\)"):
        billed(data, columns)
    assert as_rows(billed(data, columns | {"sheet": "final"}).select("start", "amount_cents")) == [
        {"start": "2026-07-15T17:05:00-04:00", "amount": "83.05"}
    ]


@pytest.mark.parametrize(
    ("sheet", "columns", "message"),
    [
        (MONTHLY + "2026-10,x,12 dollars\n", {}, "row 2, column amount: '12 dollars' is not a number"),
        (MONTHLY + "2026-10,x,\n", {}, "row 2, column amount: is blank"),
        (
            "When,line,amount\nsoon,x,1\n",
            {"bill_month": "When"},
            "row 2, column When: 'soon' is not plainly a month",
        ),
        (MONTHLY + "01/11/2026,x,1\n", {}, "is not plainly a month"),
        (BY_INTERVAL + "2026-07-15 17:00,DR-1,,,,#N/A\n", {}, "column charge: is unknown"),
        (MONTHLY + "2026-10,x,1\n", {"amount": "Total"}, "column Total: is missing.*'bill_month', 'line'"),
        (MONTHLY + "2026-10,x,1\n", {"dollars": "amount"}, "no field 'dollars'"),
        (BY_INTERVAL + "2026-07-15 17:02,DR-1,,,,1\n", {}, "row 2, column start: is not on a 5-minute mark"),
        (MONTHLY, {}, "has no rows"),
        ("%PDF-1.7", {}, "is not CSV or XLSX"),
    ],
)
def test_a_sheet_that_cannot_be_read_says_where_and_why(sheet, columns, message):
    with pytest.raises(InputError, match=message):
        billed(sheet, columns)


def ratios(rows, **options):
    data = f"start,balancing_ratio\n{rows}".encode()
    return read_ratios(data, Source("ratios.csv", ReadOptions(**options)), {}, PUBLISHED.empty())


def test_an_hours_ratio_holds_for_its_twelve_intervals_only_if_the_user_says_so():
    hourly = "2026-07-15 17:00,0.9\n2026-07-15 18:00,85.5%\n"
    with pytest.raises(InputError, match="only on the hour"):
        ratios(hourly)
    rows = as_rows(ratios(hourly, minutes=60, stamps="end"))
    assert len(rows) == 24
    assert (rows[-1]["start"], rows[-1]["balancing_ratio"]) == ("2026-07-15T17:55:00-04:00", "0.855000")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2026-07-15 17:05,92\n", "must be from 0 to 1"),
        ("2026-07-15 17:05,.9\n2026-07-15 17:05,.8\n", "row 3"),
    ],
)
def test_a_ratio_that_cannot_be_right_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        ratios(rows)


def test_imported_ratios_keep_the_credit_rates_and_the_other_rows(example, run):
    published = Path("case/published.csv")
    published.write_text(
        "start,kind,balancing_ratio,credit_rate\n2026-07-15T17:00:00-04:00,pai,0.5,99\n2026-07-15T17:05:00-04:00,pai,0.7,\n"
    )
    Path("ratios.csv").write_text("start,balancing_ratio\n2026-07-15 17:00,0.92\n")
    run("reconcile case --ratios ratios.csv")
    assert published.read_text().splitlines()[1:] == [
        "2026-07-15T17:00:00-04:00,pai,0.92,99",
        "2026-07-15T17:05:00-04:00,pai,0.7,",
    ]


def test_a_case_folders_statement_agrees_with_its_issued_bills(example, run):
    run("issue case --bills bills")
    Path("correction.csv").rename("case/correction.csv")
    run("issue case --bills bills")
    run("statement case --bills bills --month 2026-11 --out november.csv")

    printed = run("reconcile case --billed november.csv --bills bills")

    assert printed.startswith("1 of 1 amounts by month agree. Net due: ours $764.40, PJM's $764.40")
    assert printed.split()[-5:] == ["764.40", "issued", "764.40", "790.83", "issued"]
    with pytest.raises(InputError, match="did you mean 'CSP-A'"):
        run("reconcile case --billed november.csv --participant CSPA")


@pytest.mark.parametrize(
    "sheet",
    [
        "Interval Beginning (UTC),Final Balancing Ratio\n7/15/2026 21:05,92.0%\n",
        "datetime_beginning_utc,datetime_beginning_ept,balancing_ratio\n"
        "2026-07-15 21:05,2026-07-15 17:05,0.92\n",
        "PJM\nEPT Interval Ending,Balancing Ratio\n7/15/2026 17:10,.92\n",
        "Date,Time,Balancing Ratio\n7/15/2026,17:05,92%\n",
    ],
)
def test_a_sheet_of_ratios_is_recognised_as_one_and_not_as_readings(sheet):
    tables = read_file(sheet.encode(), "pjm.csv").tables
    assert list(tables) == ["published"]
    assert as_rows(tables["published"].select("start", "kind", "balancing_ratio")) == [
        {"start": "2026-07-15T17:05:00-04:00", "kind": "pai", "balancing_ratio": "0.920000"}
    ]


def test_a_sheet_with_two_columns_of_ratios_is_refused():
    with pytest.raises(InputError, match="several columns of ratios"):
        read_file(b"Time,Initial Balancing Ratio,Final Balancing Ratio\n2026-07-15 17:05,.9,.8\n", "pjm.csv")
