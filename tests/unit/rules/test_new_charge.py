"""A new charge needs its definition and its rule, and nothing else.

Two made-up charges are added to a copy of the source, which then settles a small case in its own process.
"""

import json
import os
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import capsettle
from capsettle.contracts.tables import case_of
from capsettle.rules.bill_lines import AUCTION_CREDIT, PRD_CREDIT, RuleRegistry
from capsettle.rules.capacity import year
from capsettle.rules.capacity.rule import DailyAmounts, DailyRule
from capsettle.rules.settlement import settle

SOURCE = Path(capsettle.__file__).parent
END_OF_DEFINITIONS = "# Everything below is derived from the definitions above."

DEFINITIONS = """
SHORTFALL_FEE = _define(
    BillLine(
        code="shortfall_fee",
        label="Fee for a Shortfall",
        side=CHARGE,
        purpose=Purpose.PENALTY,
        pool=Pool.PAI,
        schedule=THREE_MONTHS_LATER,
        section="Made-up §1",
    )
)
PAPERWORK = _define(
    BillLine(
        code="late_paperwork_charge",
        label="Late Paperwork Charge",
        side=CHARGE,
        purpose=Purpose.PENALTY,
        pool=Pool.LSES,
        schedule=JUNE_AFTER_THE_YEAR,
        section="Made-up §2",
    )
)
"""
INTERVAL_RULE = """
import polars as pl

from capsettle.rules.bill_lines import SHORTFALL_FEE
from capsettle.rules.exact import whole_cents
from capsettle.rules.price.rule import INTERVAL_RULES, IntervalRule
from capsettle.rules.steps.step import make_step


@INTERVAL_RULES.register(SHORTFALL_FEE)
class ShortfallFee(IntervalRule):
    def amount_cents(self):
        return whole_cents(pl.col("shortfall_mw") * 10 * 100)

    def steps(self, row, claims):
        yield make_step(row, "Fee", "amount_cents", "{shortfall_mw} × 10", SHORTFALL_FEE.section)
"""
DAILY_RULE = """
import polars as pl

from capsettle.rules.bill_lines import PAPERWORK
from capsettle.rules.capacity.rule import DailyAmounts, daily_rule, years_in_force
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.steps.formatting import format_cents, format_mw


@daily_rule(PAPERWORK, years=lambda case, _: years_in_force(case.commitments))
def paperwork_charge(inputs):
    rows = inputs.holdings.select("resource", "day", "ucap_mw", participant="seller")
    return DailyAmounts(rows.with_columns(cents=to_cents(pl.col("ucap_mw") * 3)), _describe)


def _describe(row):
    return f"{format_mw(row['ucap_mw'])} × $3 = {format_cents(row['cents'])}"
"""
# In the one PAI, G is 2 MW short and H earns the whole pool. No other daily charge has inputs.
CASE = {
    "resources": "resource,type,area\nG,generation,PECO\nH,generation,PECO",
    "commitments": "resource,seller,first_day,last_day,owned_mw,ucap_mw\n"
    "G,SHORT,2026-07-01,2026-07-31,10,10\nH,LONG,2026-07-01,2026-07-31,10,0",
    "parameters": "delivery_year,area,charge_rate,clearing_price\n2026/2027,RTO,100,100",
    "obligations": "lse,area,first_day,last_day,ucap_mw\nLSE,PECO,2026-07-01,2026-07-30,5",
    "actions": "action,area,start,end\n"
    "Performance Assessment Interval,RTO,2026-07-15T17:00:00-04:00,2026-07-15T17:05:00-04:00",
    "readings": "meter,start,minutes,kw\n"
    "G,2026-07-15T17:00:00-04:00,5,8000\nH,2026-07-15T17:00:00-04:00,5,2000",
}


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new-charges")
    rules = shutil.copytree(SOURCE, folder / "capsettle") / "rules"
    before, after = (rules / "bill_lines.py").read_text("utf-8").split(END_OF_DEFINITIONS)
    (rules / "bill_lines.py").write_text(before + DEFINITIONS + after, "utf-8")
    (rules / "price" / "shortfall_fee.py").write_text(INTERVAL_RULE, "utf-8")
    (rules / "capacity" / "paperwork.py").write_text(DAILY_RULE, "utf-8")
    (folder / "case").mkdir()
    for name, text in CASE.items():
        (folder / "case" / f"{name}.csv").write_text(text + "\n")

    command = [sys.executable, Path(__file__).with_name("trace_lines.py"), folder / "case"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_an_interval_charge_reaches_the_bill_statement_ledger_and_explanation(settled):
    assert settled["shortfall_fee"] == {
        "bills": [["2026-10", "SHORT", 2000]],
        "statement": [["Fee for a Shortfall", 2000]],
        "ledger": [["participant:SHORT", "pool:pai"]],
        "step": ["shortfall × 10", "2 × 10", "20.00", "Made-up §1"],
    }


def test_an_interval_charge_is_paid_out_with_its_pool(settled):
    assert sum(cents for _, _, cents in settled["non_performance_charge"]["bills"]) == 20000
    assert sum(cents for _, _, cents in settled["bonus_performance_credit"]["bills"]) == 22000


def test_a_daily_charge_reaches_the_bill_statement_ledger_and_explanation(settled):
    assert settled["late_paperwork_charge"] == {
        "bills": [["2027-06", "SHORT", 31 * 3000]],
        "statement": [["Late Paperwork Charge", 31 * 3000]],
        "ledger": [["participant:SHORT", "pool:capacity"]],
        "step": ["10 MW × $3 = $30.00", "", "30.00", "Made-up §2"],
    }


def test_a_daily_penalty_gets_its_credit_and_its_unallocated_form(settled):
    credit = settled["lse_late_paperwork_credit"]
    assert credit["bills"] == [["2027-06", "LSE", 30 * 3000]]
    assert credit["statement"] == [["LSE Late Paperwork Credit", -30 * 3000]]
    assert credit["ledger"] == [["pool:capacity", "participant:LSE"]]
    assert settled["unallocated"]["bills"] == [["2027-06", None, 3000]]


def test_a_daily_rule_that_strays_into_another_year_is_refused(monkeypatch):
    rows = pl.DataFrame({"participant": "A", "day": [date(2027, 5, 31), date(2027, 6, 1)], "cents": 1000})
    monkeypatch.setitem(
        year._RULES, AUCTION_CREDIT, DailyRule(lambda _: DailyAmounts(rows, str), lambda *_: {2026})
    )

    with pytest.raises(ValueError, match="auction_credit gave 2027-06-01 in Delivery Year 2026/2027"):
        settle(case_of({}), "portfolio")


def test_a_line_needs_exactly_one_rule():
    registry = RuleRegistry("capsettle.rules.steps", [AUCTION_CREDIT])
    with pytest.raises(LookupError, match="has no rule for auction_credit"):
        registry.load()
    registry.register(AUCTION_CREDIT)(min)
    with pytest.raises(ValueError, match="has two rules"):
        registry.register(AUCTION_CREDIT)(max)
    with pytest.raises(ValueError, match="by its pool and schedule"):
        registry.register(PRD_CREDIT)(max)
    assert registry.load() == {AUCTION_CREDIT: min}
