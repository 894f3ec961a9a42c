from dataclasses import asdict
from functools import cache
from pathlib import Path

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.rules.explain import explain
from capsettle.rules.explain.answers import NothingToExplainError, Question, UnsettledError
from capsettle.rules.explain.books import CaseBooks
from capsettle.rules.steps.formatting import plain_dollars
from capsettle.rules.steps.step import Step
from tests.cases import worked_cases
from tests.support.mixed import write_tables
from tests.support.paths import CASES
from tests.unit.rules.explain.checking import question, unlike_questions, wrong_steps


@cache
def books_of(folder, scope="market"):
    """Books that remember their workings, since many questions are put to them."""
    books = CaseBooks(read_case(folder).case, scope)
    vars(books).update(interval=cache(books.interval), accounts=cache(books.accounts))
    return books


def assert_explained(books):
    asked = list(unlike_questions(books.results))
    assert asked
    for each, cents in asked:
        found = explain(books, each, viewer=each.participant)
        assert (found.steps[-1].value, found.amount) == (plain_dollars(cents), plain_dollars(cents)), each
        assert wrong_steps(found) == [], each
        others = set(books.results.bills["participant"].drop_nulls()) - {each.participant}
        assert not [name for name in others if f" {name} " in f" {' '.join(words_of(found))} "], each


def words_of(found):
    return str(asdict(found)).translate(str.maketrans("'\",.:;()", " " * 8)).split()


@pytest.mark.parametrize(
    ("folder", "scope"), [pytest.param(*one[:2], id=f"{one[0].name}-{one[1]}") for one in worked_cases()]
)
def test_the_steps_of_a_worked_case_add_up_to_its_settled_amounts(folder, scope):
    assert_explained(books_of(folder, scope))


def test_the_check_of_the_arithmetic_can_fail():
    class Wrong:
        steps = (Step("Charge", "83.07", "$", "shortfall × rate", "0.495 × 167.77"),)

    assert wrong_steps(Wrong)


def test_following_the_largest_part_leads_from_nothing_to_an_interval():
    books, asked, titles = books_of(CASES / "collections"), Question(), []
    while (found := explain(books, asked)).parts:
        titles.append(found.parts_title)
        asked = question(found.parts[0].ask)
    assert titles[0] == "Participants, by net due"
    assert found.steps[-1].stage in ("Charge", "Credit")


def test_a_parameter_names_the_area_that_it_is_inherited_from(example, run):
    told = run("explain case --resource GEN-1 --at 2026-07-15T17:07")
    assert "GEN-1, 2026-07-15 17:05 EDT: $1,006.62" in told
    assert "net_cone is 165.47 for PECO in 2026/2027, inherited from RTO" in told
    assert "= 165.47 × 365 / 30 / 12" in told


def test_the_next_command_that_is_offered_can_be_run(example, run):
    command, told = "explain case --scope market", ""
    while "Stop-loss" not in told:
        told = run(command)
        command = told.rpartition("Next: ")[2]
        assert "--scope market" in command or "Stop-loss" in told


def test_many_sites_are_offered_shortest_first_and_each_can_be_followed(example):
    sites = [
        {"registration": "R-2", "resource": "DR-1", "meter": f"M-{n}", "method": "fsl"} for n in range(3)
    ]
    terms = {"plc_kw": 5000, "loss_factor": 1, "summer_kw": 0}
    write_tables(Path("case"), {"more-sites": [site | terms for site in sites]})
    books = CaseBooks(read_case(Path("case")).case, "portfolio")

    whole = explain(books, question({"resource": "DR-1", "start": "2026-07-15T17:00:00-04:00"}))
    site = explain(books, question(whole.parts[0].ask))

    assert [part.label for part in whole.parts[2:4]] == ["M-2 in R-2, no data", "COLD-STORE in R-1"]
    assert {step.stage for step in site.steps if step.stage.startswith("Site")} == {"Site M-0 (FSL)"}
    assert site.amount == whole.amount


def test_a_buyer_is_told_its_share_and_none_of_the_sellers_figures():
    books = books_of(CASES / "auction-sales")
    buyer = books.case.auction_sales["buyer"][0]
    line = books.results.lines.filter(participant=buyer).row(0, named=True)
    found = explain(books, Question(resource=line["resource"], start=line["start"]), viewer=buyer)
    assert [step.name for step in found.steps] == ["Credit after sales of auction-specific MW"]


def test_replacement_capacity_is_shown_in_the_commitment():
    books = books_of(CASES / "replacement")
    rows = books.results.performance.filter(resource=books.case.replacements["resource"][0])
    found = explain(books, Question(resource=rows["resource"][0], start=rows["start"].min()))
    assert found.steps[0].formula == "max(0, own commitments + replacements and transfers)"
    assert wrong_steps(found) == []


def test_a_participant_cannot_ask_about_another():
    with pytest.raises(NothingToExplainError, match="only its own"):
        explain(books_of(CASES / "collections"), Question("B"), viewer="A")


def test_an_amount_that_the_workings_no_longer_give_is_not_explained(example):
    class Stale(CaseBooks):
        def lines(self, span, participant):
            return super().lines(span, participant).with_columns(pl.col("amount_cents") + 1)

    asked = question({"resource": "DR-1", "start": "2026-07-15T17:00:00-04:00"})
    with pytest.raises(UnsettledError):
        explain(Stale(read_case(Path("case")).case, "portfolio"), asked)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--participant CSPA", "nothing for the participant 'CSPA'; try CSP-A"),
        ("--month 2026-08", "try 2026-07"),
        ("--resource DR-1 --at 2026-07-15T18:00", "ask with less"),
        ("--at yesterday", "--at is a time"),
    ],
)
def test_a_question_without_an_answer_says_what_to_try(example, run, flags, message):
    with pytest.raises(InputError, match=message):
        run(f"explain case {flags}")
