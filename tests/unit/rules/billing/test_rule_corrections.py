"""Which corrections to the rules are named, were every amount of a worked case new since the last bill."""

import json
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from capsettle.cli import case_bills
from capsettle.rules.billing.corrections import Basis, basis_of, corrections, with_causes
from capsettle.rules.billing.rule_corrections import RULE_CORRECTIONS, RULES_REVISION, rule_causes
from capsettle.rules.calendar import is_summer
from capsettle.rules.explain.books import CaseBooks
from capsettle.rules.settlement import settle
from tests.support.earlier_rules import earlier_rules
from tests.support.paths import ROOT
from tests.unit.rules.variations import varied, worked

# In the order of `RULE_CORRECTIONS`: its worked case, and the amounts there that it does not bear on.
WORKED = {
    "no-winter-figures": pl.lit(False),
    "capacity-winter-position": is_summer(pl.col("event_month")),
    # While ASH has the unit, its row gives the year's price.
    "capacity-unit-sold": (pl.col("participant") == "ASH") & (pl.col("event_month") < date(2023, 12, 1)),
    "capacity-test-accreditation": pl.col("line").str.contains("deficiency"),
    "capacity-winter-excusal": pl.lit(False),
    "prd-by-plan": pl.lit(False),
    "capacity-efficiency": pl.lit(False),
}


def named(case, since_revision=0):
    after = basis_of(settle(case, "market"))
    before = Basis(after.bills.clear(), after.performance.clear(), after.daily.clear())
    rows = corrections(before, after, date.max)
    assert rows.height
    return with_causes(
        rows, rule_causes(rows, before, after, case, "market", since_revision=since_revision), "all"
    )


@pytest.mark.parametrize(("correction", "name"), list(zip(RULE_CORRECTIONS, WORKED, strict=True)), ids=WORKED)
def test_each_is_named_alone_in_its_worked_case_and_is_in_the_docs(correction, name):
    rows = named(worked(name))
    assert set(rows["cause"].drop_nulls()) == {str(correction)}
    assert rows.filter(pl.col("cause").is_null() != WORKED[name]).is_empty()
    listed = f"| {correction.day} | {correction.rule} | [{name}]"
    assert listed.lower() in (ROOT / "docs" / "settlement.md").read_text().lower()


@pytest.mark.parametrize(
    "name",
    ["capacity-demand-test", "capacity-rating-test", "capacity-greater-of", "frr", "prd-over-midnight"],
)
def test_none_is_named_where_none_applies(name):
    assert named(worked(name))["cause"].drop_nulls().is_empty()


def test_none_is_named_after_a_bill_that_had_them_all():
    assert named(worked("prd-by-plan"), RULES_REVISION)["cause"].drop_nulls().is_empty()


def test_a_correction_is_named_on_the_deficiency_that_its_charge_offsets():
    case = varied("no-winter-figures", parameters={"elcc_rating": 1})
    with earlier_rules():
        before = basis_of(settle(case, "market"))
    after = basis_of(settle(case, "market"))
    # The deficiency of November is billed, and the event of January is not yet.
    rows = corrections(before, after, date(2028, 11, 1))
    found = with_causes(rows, rule_causes(rows, before, after, case, "market", since_revision=0), "all")
    assert sorted(found["line", "change_cents", "cause"].rows()) == [
        ("capacity_deficiency_charge", -657_000, str(RULE_CORRECTIONS[0])),
        ("lse_capacity_deficiency_credit", -657_000, str(RULE_CORRECTIONS[0])),
    ]


def test_a_folder_of_bills_names_a_correction_on_the_next_bill_and_keeps_it_there(tmp_path):
    case = varied(
        "capacity-efficiency",
        positions="resource,seller,first_day,last_day,ucap_mw\nLAMPS,ASH,2024-06-01,2024-06-01,0",
    )
    with earlier_rules():
        case_bills.issue(CaseBooks(case, "market"), tmp_path, None)
    record = tmp_path / "2024-06" / "issue.json"
    as_released = json.loads(record.read_text())
    del as_released["rules_revision"]
    record.unlink()
    record.write_text(json.dumps(as_released))

    def corrected(case, month):
        found = case_bills.statement_from_bills(
            CaseBooks(case, "market"), tmp_path, "ASH", date(2024, month, 1)
        )
        return found.corrections["change_cents", "cause"].rows()

    july = [(29 * 11_550, str(RULE_CORRECTIONS[6]))]
    assert corrected(case, 7) == july
    case_bills.issue(CaseBooks(case, "market"), tmp_path, None)
    assert (corrected(case, 6), corrected(case, 7)) == ([], july)
    later = replace(case, resources=case.resources.with_columns(case.resources["approved_mw"] - 4))
    assert [cause for _, cause in corrected(later, 8)] == [None, None]
