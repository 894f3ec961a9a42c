from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capsettle.contracts.tables import TABLES, case_of
from capsettle.formats.case_folder import read_case
from capsettle.formats.results import result_tables
from capsettle.rules.assess.assessment import PERFORMANCE, assess
from capsettle.rules.bill_lines import CHARGE_LINES
from capsettle.rules.calendar import Window
from capsettle.rules.events.declarations import declare
from capsettle.rules.measure.measurement import TOTALS
from capsettle.rules.price.pricing import apply_limits, price
from capsettle.rules.settlement import settle
from tests.support.mixed import write_mixed_case
from tests.unit.rules.variations import rows_of

JUNE = datetime(2028, 6, 30, 19, tzinfo=UTC)
HOLDINGS = [("A", "ASH", "demand"), ("B", "ASH", "demand"), ("B", "BAY", "demand"), ("C", "ASH", "demand")]
HOLDINGS += [("P", "BAY", "prd"), ("Q", "BAY", "prd")]
MARKET = case_of(
    {
        name: rows_of(name, text)
        for name, text in {
            "parameters": "delivery_year,area,net_cone,clearing_price\n2028/2029,RTO,257.30,1.01",
            "resources": "resource,type,area\nA,demand,BGE\nB,demand,BGE\nC,demand,DOM\nP,prd,BGE\nQ,prd,BGE",
            "commitments": "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\n"
            + "".join(f"{name},{seller},2028-06-01,2029-05-31,3,2,3\n" for name, seller, _ in HOLDINGS)
            + "A,ASH,2028-07-20,2029-05-31,1,1,1",
            "obligations": """lse,area,first_day,last_day,ucap_mw
                L1,BGE,2028-06-01,2028-06-30,1
                L2,BGE,2028-06-01,2028-06-30,2""",
            "auction_sales": """resource,seller,buyer,first_day,last_day,ucap_mw
                B,ASH,BAY,2028-06-01,2029-05-31,0.7""",
            "collections": "event_month,seller,collected_share\n2028-07,ASH,0.37",
        }.items()
    }
)
# Each limit is 1.5 × 1.01 × 365 = $552.975 a MW, rounded for each resource. A's rises in July.
LIMIT_CENTS = {
    ("ASH", "A", 6): 110595,
    ("ASH", "A", 7): 165893,
    ("BAY", "prd", 6): 221190,
    ("BAY", "prd", 7): 221190,
}

megawatts = st.decimals(0, 9, places=6)


@st.composite
def performances(draw):
    keys = st.tuples(st.integers(0, 3), st.sampled_from(["pai", "non_pai"]), st.sampled_from(HOLDINGS))
    outcomes = st.tuples(
        st.sampled_from(["shortfall_mw", "bonus_mw"]), megawatts, st.sampled_from(["0", "0", "0.3", "1"])
    )
    rows = [
        {
            "start": JUNE + timedelta(hours=5 * n),
            "kind": kind,
            "resource": name,
            "seller": seller,
            "type": type_,
        }
        | {
            "area": "BGE",
            "shortfall_mw": 0,
            "bonus_mw": 0,
            "base_part": 0,
            "physical_part": Decimal(physical),
            column: mw,
        }
        for (n, kind, (name, seller, type_)), (column, mw, physical) in draw(
            st.dictionaries(keys, outcomes, min_size=10, max_size=40)
        ).items()
    ]
    return pl.DataFrame(rows, schema=PERFORMANCE)


@settings(max_examples=25)
@given(performances())
def test_every_pool_balances_to_the_cent(performance):
    lines, cents = price(MARKET, performance, 2028, "market").lines, pl.col("amount_cents")
    signed = pl.when(pl.col("line").is_in(CHARGE_LINES)).then(cents).otherwise(-cents)
    assert set(lines.group_by("start", "kind").agg(net=signed.sum())["net"]) <= {0}


@settings(max_examples=25)
@given(performances())
def test_charges_reach_the_stop_loss_and_never_pass_it(performance):
    rows = price(MARKET, performance, 2028, "market").performance
    charged = {}
    for row in rows.sort("start", pl.col("kind") != "pai", "resource").iter_rows(named=True):
        account = row["seller"], "prd" if row["type"] == "prd" else row["resource"]
        month = (row["start"] - timedelta(hours=4)).month
        room = LIMIT_CENTS.get((*account, month), 110595) - charged.get(account, 0)
        assert row["charge_cents"] == min(row["uncapped_cents"], room)
        charged[account] = charged.get(account, 0) + row["charge_cents"]


@settings(max_examples=8)
@given(performances())
def test_the_stop_loss_can_be_taken_up_part_way_through_the_year(performance):
    accounts, is_early = price(MARKET, performance, 2028, "market").accounts, pl.col("start") == JUNE
    before = (
        accounts.filter(is_early)
        .group_by("seller", "account")
        .agg(charged_cents=pl.col("charge_cents").sum())
    )
    later = accounts.filter(~is_early)
    assert sorted(apply_limits(MARKET, later, 2028, before).rows()) == sorted(later.rows())


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    case = read_case(write_mixed_case(tmp_path_factory.mktemp("mixed"), seed=14, arrangements=True)).case
    return case, result_tables(settle(case, "market", with_sites=True))


@settings(max_examples=3)
@given(seed=st.integers(0, 2**32 - 1))
def test_row_order_changes_nothing(mixed, seed):
    case, wanted = mixed
    shuffled = {name: getattr(case, name).sample(fraction=1, shuffle=True, seed=seed) for name in TABLES}
    got = result_tables(settle(replace(case, **shuffled), "market", with_sites=True))
    assert wanted["bills"].height
    assert {name: rows.rows() for name, rows in got.items()} == {
        name: rows.rows() for name, rows in wanted.items()
    }


@settings(max_examples=20)
@given(st.lists(megawatts, min_size=3, max_size=3), st.integers(0, 2), megawatts)
def test_more_reduction_never_raises_a_sellers_net_shortfall(reduced_mw, which, more_mw):
    later = JUNE + timedelta(minutes=5)
    improved = [mw + more_mw * (n == which) for n, mw in enumerate(reduced_mw)]
    totals = [
        {"start": start, "kind": "non_pai", "resource": name, "metered_mw": mw, "expected_part": 1}
        for start, reductions in ((JUNE, reduced_mw), (later, improved))
        for name, mw in zip("ABC", reductions, strict=True)
    ]
    declared = declare(MARKET.actions, MARKET.dispatches)
    rows = assess(
        MARKET, declared, Window.of_hour(JUNE), pl.DataFrame(totals, schema=TOTALS), "market", final=True
    )
    for seller in ("ASH", "BAY"):
        before, after = (
            rows.performance.filter(seller=seller, start=at)["shortfall_mw"] for at in (JUNE, later)
        )
        assert before.len() == after.len() > 0
        assert Fraction(after.sum()) <= Fraction(before.sum()) + Fraction(1, 10**18)
