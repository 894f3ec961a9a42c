"""The definitions of the bill lines, against the released behaviour written out by hand."""

import ast
import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import capsettle
from capsettle.formats.case_folder import read_case
from capsettle.rules import bill_lines
from capsettle.rules.bill_lines import ALL_LINES, UndefinedLineError, bill_line
from capsettle.rules.billing.bills import bills
from capsettle.rules.billing.issuing import as_issued
from capsettle.rules.billing.statements import statement, summaries

ROOT = Path(capsettle.__file__).parents[2]
JULY = date(2028, 7, 1)

# Code, side, pool, the first and last bill of an amount of July 2028, and the label.
EXPECTED = """
non_performance_charge                 charge PAI      2028-10 2029-05 Non-Performance Charge
bonus_performance_credit               credit PAI      2028-10 2029-05 Bonus Performance Credit
non_curtailment_charge                 charge NON_PAI  2028-10 2028-10 Non-Curtailment Charge
non_curtailment_credit                 credit NON_PAI  2028-10 2028-10 Non-Curtailment Credit
lse_non_curtailment_credit             credit NON_PAI  2028-10 2028-10 LSE Non-Curtailment Credit
unallocated                            credit ANY      2028-10 2028-10 Unallocated
uncollected                            credit ANY      2028-10 2028-10 Uncollected
non_performance_interest               charge INTEREST -       -       Non-Performance Interest
bonus_interest_credit                  credit INTEREST -       -       Bonus Interest Credit
locational_reliability_charge          charge NONE     2028-07 2028-07 Locational Reliability Charge
auction_credit                         credit NONE     2028-07 2028-07 Auction Credit
prd_credit                             credit NONE     2028-07 2028-07 PRD Credit
capacity_deficiency_charge             charge LSES     2028-07 2028-07 Capacity Deficiency Charge
transmission_upgrade_delay_charge      charge LSES     2028-07 2028-07 Transmission Upgrade Delay Charge
rating_test_failure_charge             charge LSES     2029-06 2029-06 Rating Test Failure Charge
demand_test_failure_charge             charge LSES     2029-08 2029-08 Demand Test Failure Charge
prd_compliance_charge                  charge SELLERS  2028-07 2028-07 PRD Compliance Charge
prd_test_failure_charge                charge SELLERS  2029-08 2029-08 PRD Test Failure Charge
lse_capacity_deficiency_credit         credit LSES     2028-07 2028-07 LSE Capacity Deficiency Credit
lse_transmission_upgrade_delay_credit  credit LSES     2028-07 2028-07 LSE Transmission Upgrade Delay Credit
lse_rating_test_failure_credit         credit LSES     2029-06 2029-06 LSE Rating Test Failure Credit
lse_demand_test_failure_credit         credit LSES     2029-08 2029-08 LSE Demand Test Failure Credit
prd_compliance_credit                  credit SELLERS  2028-07 2028-07 PRD Compliance Credit
prd_test_failure_credit                credit SELLERS  2029-08 2029-08 PRD Test Failure Credit
"""
LINES = [row.split(maxsplit=5) for row in EXPECTED.strip().splitlines()]
UNALLOCATED = {
    "unallocated_capacity_deficiency_charge": "2028-07",
    "unallocated_transmission_upgrade_delay_charge": "2028-07",
    "unallocated_rating_test_failure_charge": "2029-06",
    "unallocated_demand_test_failure_charge": "2029-08",
    "unallocated_prd_compliance_charge": "2028-07",
    "unallocated_prd_test_failure_charge": "2029-08",
}


@pytest.fixture(scope="module")
def case():
    return read_case(ROOT / "examples" / "settlement" / "case").case


def bills_of(case, code):
    totals = pl.DataFrame({"event_month": [JULY], "participant": "A", "line": code, "amount_cents": [800]})
    return bills(case, totals, "market")


@pytest.mark.parametrize("released", LINES, ids=lambda row: row[0])
def test_a_line_keeps_its_side_pool_and_label(released):
    code, side, pool, _, _, label = released
    line, rows = bill_line(code), pl.DataFrame({"line": [code]})
    assert (line.side, line.pool.name, line.label) == (side, pool, label)
    assert rows.select(bill_lines.is_charge(rows)).item() == (side == "charge")


@pytest.mark.parametrize("released", [row for row in LINES if row[2] != "INTEREST"], ids=lambda row: row[0])
def test_a_line_keeps_its_bill_months(case, released):
    code, _, _, first, last, _ = released
    billed = bills_of(case, code)
    months = billed["bill_month"].dt.strftime("%Y-%m")
    assert (months[0], months[-1], billed["amount_cents"].sum()) == (first, last, 800)


@pytest.mark.parametrize(("code", "month"), UNALLOCATED.items())
def test_a_penalty_that_no_one_receives_is_billed_as_unallocated_in_the_penaltys_month(case, code, month):
    assert bill_line(code).side == "credit"
    assert bills_of(case, code).select(pl.col("bill_month").dt.strftime("%Y-%m"), "line").rows() == [
        (month, "unallocated")
    ]


def test_every_line_is_written_out_here():
    assert [line.code for line in ALL_LINES] == [*(row[0] for row in LINES), *UNALLOCATED]


def test_a_line_that_is_not_defined_is_neither_signed_nor_billed_nor_stated(case):
    rows = as_issued(bills_of(case, "auction_credit").with_columns(line=pl.lit("late_fee")))
    attempts = (
        lambda: bill_lines.is_charge(rows),
        lambda: bills_of(case, "late_fee"),
        lambda: summaries(rows, None),
        lambda: statement(rows, "A", JULY, rows.clear(), None, []),
    )
    for attempt in attempts:
        with pytest.raises(UndefinedLineError, match="'late_fee' is not a bill line"):
            attempt()


def codes_spelt_out(path):
    """In a Python file's strings, or anywhere in another file. A code of one word is also plain English."""
    texts = [path.read_text(encoding="utf-8")]
    if path.suffix == ".py":
        nodes = ast.walk(ast.parse(texts[0]))
        texts = [
            node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)
        ]
    patterns = (
        rf"\b{line.code}\b" if "_" in line.code else rf"(^|['\"]){line.code}($|['\"])" for line in ALL_LINES
    )
    spelt_out = re.compile("|".join(patterns))
    return [found[0] for text in texts for found in spelt_out.finditer(text)]


def test_no_code_is_spelt_out_outside_its_definition():
    sources = [
        path
        for folder in ("shared", "services")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".html", ".js")
    ]
    assert [path for path in sources if codes_spelt_out(path)] == [Path(bill_lines.__file__)]
