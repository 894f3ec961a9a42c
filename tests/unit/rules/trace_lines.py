"""Settle the case folder named on the command line, and print as JSON where each bill line ends up."""

import json
import sys
from pathlib import Path

import polars as pl

from capsettle.formats.case_folder import read_case
from capsettle.rules.billing.corrections import CORRECTIONS
from capsettle.rules.billing.issuing import as_issued
from capsettle.rules.billing.statements import statement
from capsettle.rules.explain import explain
from capsettle.rules.explain.answers import Question
from capsettle.rules.explain.books import CaseBooks
from capsettle_billing import ledger


def trace(books, code):
    bills = books.results.bills.filter(line=code)
    traced = {
        "bills": bills.select(pl.col("bill_month").dt.strftime("%Y-%m"), "participant", "amount_cents").rows()
    }
    participant, month = bills.select("participant", "bill_month").row(0)
    if participant is None:
        return traced
    stated = statement(as_issued(books.results.bills), participant, month, CORRECTIONS.to_frame(), None, [])
    entries = ledger._to_entries(books.results.lines.filter(line=code).with_columns(journal=1))
    steps = explain(books, Question(participant, code)).steps
    step = next((step for step in steps if step.reference.startswith("Made-up")), steps[-1])
    return traced | {
        "statement": stated.lines.filter(line=code).select("label", "due_cents").rows(),
        "ledger": entries.select("debit", "credit").rows(),
        "step": [step.formula, step.numbers, step.value, step.reference],
    }


if __name__ == "__main__":
    books = CaseBooks(read_case(Path(sys.argv[1])).case, "market")
    ledger.require_balanced_pools(books.results.lines.filter(pl.col("line") != "auction_credit"))
    print(json.dumps({code: trace(books, code) for code in books.results.bills["line"].unique()}))
