"""The daily charges in the running services, as their inputs change. Each test builds on the one before."""

from dataclasses import replace
from datetime import UTC, datetime

import polars as pl
import pytest

from capsettle.contracts.tables import TABLES
from capsettle.formats.case_folder import read_case
from capsettle.replay.player import close_days, play
from capsettle.rules import bill_lines
from tests.support.paths import CASES

FOLDER = CASES / "capacity-greater-of"


class Market:
    """The running product, and the case that it should by now agree with."""

    def __init__(self, running):
        self.running, self.operator, self.case = running, running.operator, read_case(FOLDER).case

    def put(self, table, rows):
        """Make a table hold just these rows."""
        gone = getattr(self.case, table).join(rows, on=TABLES[table].key, how="anti", nulls_equal=True)
        if gone.height:
            self.operator.withdraw(table, gone)
        if rows.height:
            assert not self.operator.submit(table, rows).rejected
        self.case = replace(self.case, **{table: rows})
        self.running.caught_up()

    def cents(self, line, participant):
        return (
            self.operator.rows("/v1/bills").filter(line=line, participant=participant)["amount_cents"].sum()
        )


@pytest.fixture(scope="module")
def market(open_pipeline):
    with open_pipeline() as running:
        market = Market(running)
        play(market.operator, market.case, shuffle=1)
        close_days(market.operator)
        yield market


def test_a_seller_sees_only_its_own_workings_and_alerts(market):
    with market.running.participant("LONG") as seller:
        assert set(seller.rows("/v1/reports/capacity")["participant"]) == {"LONG"}
        assert set(seller.rows("/v1/positions")["seller"]) == {"LONG"}
        assert seller.rows("/v1/alerts", type="commitment")["subject"].to_list() == [
            f"2029-04-29 {bill_lines.DEFICIENCY.code} GEN-L"
        ]


def test_a_corrected_reading_moves_the_deficiency_charge_against_the_performance_charge(market):
    assert market.cents(bill_lines.DEFICIENCY.code, "LONG") == 300000
    kw = pl.when(meter="GEN-L").then(95000).otherwise("kw")
    market.put("readings", market.case.readings.with_columns(kw=kw, version=pl.lit(2, pl.Int64)))
    assert market.cents(bill_lines.DEFICIENCY.code, "LONG") == 450000


def test_a_test_streams_and_is_charged_once_no_event_excuses_it(market):
    parameters = market.case.parameters
    market.put(
        "parameters", TABLES["parameters"].conform(parameters.with_columns(elcc_rating=1, winter_factor=1))
    )
    hours = {"start": datetime(2029, 5, 1, 18, tzinfo=UTC), "end": datetime(2029, 5, 1, 20, tzinfo=UTC)}
    test = TABLES["dispatches"].conform(pl.DataFrame([{"area": "BGE", "kind": "test", **hours}]))
    market.put("dispatches", pl.concat([market.case.dispatches, test]))
    assert "test" in market.operator.rows("/v1/events")["kind"]
    assert market.operator.rows("/v1/performance", kind="test").height == 24
    assert market.operator.rows("/v1/reports/tests")["status"].to_list() == ["excused"]

    market.put("dispatches", test)
    close_days(market.operator)
    assert market.cents(bill_lines.DEMAND_TEST.code, "CSP") == 2 * 120 * 365 * 100
    assert market.running.differences_from_settle(market.case) == {}


def test_withdrawn_positions_are_reversed_in_the_ledger(market):
    market.put("positions", market.case.positions.clear())
    entries = market.operator.rows("/v1/ledger", participant="BRIEF").filter(line=bill_lines.DEFICIENCY.code)
    assert entries["reversal", "amount_cents"].row(-1) == (True, 120000)
    assert market.cents(bill_lines.DEFICIENCY.code, "BRIEF") == 0
