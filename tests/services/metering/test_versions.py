"""How metering judges a reading beside those that it holds."""

from datetime import UTC, datetime

import polars as pl
import pytest

from capsettle.contracts.frames import fitted
from capsettle.contracts.ownership import meter_owners
from capsettle.contracts.tables import case_of
from capsettle_metering.ingest import classify
from capsettle_metering.store import STORED_READINGS

START = datetime(2028, 7, 18, 18, tzinfo=UTC)


def readings(*rows, sender=""):
    key = {"meter": "M", "start": START, "minutes": 5, "estimated": False, "sender": sender}
    numbered = [{**key, "submission": n, "ordinal": n, **row} for n, row in enumerate(rows, 1)]
    return fitted(pl.DataFrame(numbered), STORED_READINGS)


HELD = readings({"version": 1, "kw": 10}, {"version": 3, "kw": 30, "comparison_kw": 50})


@pytest.mark.parametrize(
    ("given", "outcome", "stored"),
    [
        ({"kw": 30}, "duplicate", None),
        ({"kw": 31}, "corrected", (4, 31, 50)),
        ({"comparison_kw": 51}, "corrected", (4, 30, 51)),
        ({"kw": 10}, "corrected", (4, 10, 50)),
        ({"kw": 10, "version": 1}, "duplicate", None),
        ({"kw": 20, "version": 2}, "accepted", (2, 20, None)),
        ({"kw": 31, "version": 3}, "corrected", (3, 31, None)),
        ({"kw": 30, "comparison_kw": 50, "version": 7}, "duplicate", (7, 30, 50)),
        ({"version": 4}, "corrected", (4, None, None)),
    ],
)
def test_a_reading_is_judged_against_its_earlier_versions(given, outcome, stored):
    rows = classify(readings(given), HELD, meter_owners(case_of({})), "")
    assert rows["outcome"].item() == outcome
    kept = rows.filter("needs_insert").select("version", "kw", "comparison_kw", "ordinal")
    assert kept.rows() == ([(*stored, 3)] if stored else [])


def test_what_a_stranger_holds_under_the_same_name_does_not_show():
    held = readings({"version": 5, "kw": 10}, sender="Stranger")
    rows = classify(readings({"kw": 10}, sender="CSP"), held, meter_owners(case_of({})), "CSP")
    assert rows.select("outcome", "version", "ordinal").rows() == [("accepted", 1, 2)]
