import csv
import json
import shutil
from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import case_of
from capsettle.formats.case_folder import read_case
from capsettle.rules.billing import issuing
from capsettle.rules.billing.bills import bills
from capsettle.rules.billing.corrections import LINE, basis_of, corrections
from capsettle.rules.billing.statements import statement
from capsettle.rules.settlement import settle
from tests.support.paths import CASES

KEYS = st.tuples(
    st.sampled_from([date(2028, 7, 1), date(2029, 1, 1), date(2029, 4, 1)]),
    st.sampled_from(["A", "B"]),
    st.sampled_from(["non_performance_charge", "non_curtailment_credit", "auction_credit"]),
)


def bills_of(totals):
    rows = [(*key, cents) for key, cents in totals.items()]
    return bills(case_of({}), pl.DataFrame(rows, [*LINE, "amount_cents"], orient="row"), "portfolio")


def by_line(rows):
    sums = rows.group_by(LINE).agg(pl.col(rows.select("^.*_cents$").columns[0]).sum())
    return {tuple(key): cents for *key, cents in sums.rows() if cents}


@settings(max_examples=12)
@given(st.lists(st.dictionaries(KEYS, st.integers(1, 10**7), min_size=1), min_size=2, max_size=4))
def test_however_the_totals_move_between_bills_all_that_is_issued_is_the_last_total(history):
    issued = issuing.ISSUED.to_frame()
    for now in map(bills_of, history):
        if month := issuing.next_month(now, issued):
            assert issuing.out_of_turn(month, now, issued) is None
            issued = pl.concat([issued, issuing.bill_of(month, now, issued)])
            assert by_line(issued) == by_line(now.filter(pl.col("bill_month") <= month))
    everything = issuing.with_drafts(now, issued)
    assert by_line(everything) == history[-1]
    assert issuing.next_month(now, everything) is None


def test_a_provisional_day_holds_back_only_the_bills_that_it_bears_on():
    july, day = date(2028, 7, 1), [date(2028, 7, 18)]
    revenue, penalty = (
        bills_of({(july, "A", line): 1}) for line in ("auction_credit", "capacity_deficiency_charge")
    )
    assert not any(issuing.not_final(date(2028, 9, 1), revenue, day))
    assert any(issuing.not_final(date(2028, 10, 1), revenue, day))
    assert any(issuing.not_final(july, penalty, day))


def test_a_bill_is_too_early_until_the_days_that_it_covers_are_over():
    july, october = date(2028, 7, 1), date(2028, 10, 1)
    events, days = (bills_of({(july, "A", line): 8}) for line in ("non_performance_charge", "auction_credit"))
    for month, rows in ((october, events), (july, days)):
        assert issuing.too_early(month, rows, date(2028, 7, 31))
        assert issuing.too_early(month, rows, date(2028, 8, 1)) is None


@pytest.mark.parametrize(
    ("name", "table", "change", "quantity"),
    [
        ("auction-sales", "readings", pl.col("kw") * 9 / 10, "share of a pool or a sale"),
        ("capacity-deficiency", "positions", pl.col("ucap_mw") - 1, "daily amount"),
        ("instalments", "instalments", pl.col("bills") - 1, "instalments"),
        ("collections", "parameters", pl.col("net_cone", "charge_rate") * 2, "rate or plan"),
    ],
)
def test_the_corrections_of_each_line_add_up_to_its_change(name, table, change, quantity):
    case = read_case(CASES / name).case
    changed = replace(case, **{table: getattr(case, table).with_columns(change)})
    before, after = (basis_of(settle(each, "market")) for each in (case, changed))

    found = corrections(before, after, date(2100, 1, 1))

    moved = Counter(by_line(after.bills.drop_nulls()))
    moved.subtract(by_line(before.bills.drop_nulls()))
    assert by_line(found) == {key: cents for key, cents in moved.items() if cents}
    assert quantity in found["quantity"]
    assert corrections(before, after, date(2000, 1, 1)).is_empty()  # nothing had been billed


def test_a_statement_shows_capacity_revenue_net_of_every_penalty():
    june, july = date(2028, 6, 1), date(2028, 7, 1)
    totals = {
        (june, "A", "auction_credit"): 1000_00,
        (june, "A", "non_curtailment_charge"): 30_00,
        (july, "A", "prd_credit"): 500_00,
        (date(2028, 9, 1), "A", "auction_credit"): 900_00,
        (date(2028, 9, 1), "A", "capacity_deficiency_charge"): 100_00,
        (date(2028, 9, 1), "A", "locational_reliability_charge"): 7_00,
        (date(2028, 10, 1), "A", "auction_credit"): 1_00,
    }
    nothing = pl.DataFrame(schema={"participant": pl.String})
    found = statement(issuing.as_issued(bills_of(totals)), "A", date(2028, 9, 1), nothing, None, [])
    assert found.revenue.rows() == [
        ("this bill", 900_00, 130_00, 770_00),
        ("2028/2029 to date", 2400_00, 130_00, 2270_00),
    ]
    assert found.totals.row(0) == (137_00, 900_00, 0, -763_00)


def test_an_issued_statement_stays_as_it_was_and_the_next_one_adjusts(example, run):
    run("issue case --bills bills")
    run("statement case --bills bills --month 2026-10 --out before.json")
    shutil.copy("correction.csv", "case")
    run("issue case --bills bills")
    for name in ("after.json --month 2026-10", "next.csv --month 2026-11", "next.xlsx --month 2026-11"):
        run(f"statement case --bills bills --out {name}")

    assert Path("before.json").read_text() == Path("after.json").read_text()
    lines = list(csv.DictReader(Path("next.csv").read_text().splitlines()))
    assert [(line["adjusts_month"], line["due"]) for line in lines] == [("", "790.83"), ("2026-10", "-26.43")]
    corrected = list(openpyxl.load_workbook("next.xlsx")["Corrections"].values)
    assert corrected[1][5:9] == ("actual_mw", "1.505", "1.715", -35.24)
    with pytest.raises(InputError, match="already issued"):
        run("issue case --bills bills --month 2026-10")
    with pytest.raises(InputError, match="issued in portfolio scope"):
        run("issue case --bills bills --scope market")

    edited = Path("bills/2026-11/issued.csv")
    edited.chmod(0o644)
    edited.write_text(edited.read_text().replace("790.83", "700.83"))
    with pytest.raises(InputError, match=r"issued\.csv: is not as it was issued"):
        run("issue case --bills bills")


def test_earlier_results_count_as_billed_up_to_the_month_asked_for(example, run):
    run("settle case --out first")
    shutil.copy("correction.csv", "case")
    run("statement case --against first --month 2027-01 --out january.json")
    found = json.loads(Path("january.json").read_text())
    assert found["totals"] == {
        "charges": "790.82",
        "credits": "0.00",
        "adjustments": "-79.29",
        "due": "711.53",
    }
    assert len(found["corrections"]) == 6


def test_a_daily_charge_is_resettled_with_its_arithmetic_before_and_after(tmp_path, run):
    case = shutil.copytree(CASES / "capacity-deficiency", tmp_path / "case")
    where = f"{case} --scope market --bills {tmp_path / 'bills'}"
    run(f"issue {where}")
    positions = pl.read_csv(case / "positions.csv")
    positions.with_columns(pl.col("ucap_mw") - 1).write_csv(case / "positions.csv")
    run(f"issue {where}")

    month = max(path.name for path in (tmp_path / "bills").iterdir())
    run(f"statement {where} --participant ACCREDITED --month {month} --out {tmp_path / 's.json'}")
    found = json.loads((tmp_path / "s.json").read_text())
    [corrected] = found["corrections"]
    assert corrected["change"] == found["totals"]["adjustments"]
    assert "80 MW position" in corrected["before"]
    assert "79 MW position" in corrected["after"]
