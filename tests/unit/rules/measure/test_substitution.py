"""One registration standing in for another."""

import polars as pl
import pytest

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import totals, varied


def test_a_substitute_outside_the_dispatched_area_does_not_count():
    results = settle(varied("substitution", dispatches={"area": "BGE"}), "market")
    assert totals(results, "actual_mw")["FOUNDRY"] == pytest.approx(6 * 0.1)


def test_a_substitute_that_is_itself_dispatched_counts_once():
    committed = {"ucap_mw": 1, "icap_mw": 1}
    results = settle(
        varied("substitution", dispatches={"registration": None}, commitments=committed), "market"
    )
    assert totals(results, "actual_mw") == pytest.approx(
        {"FOUNDRY": 6 * 0.8, "QUARRY": 6 * 0.6, "SHOPS": 6 * 0.3}
    )


def test_a_silent_substitute_is_missing_data_for_the_registration_that_it_covers():
    case = varied("substitution", readings={"kw": pl.when(pl.col("meter") != "STORE-M").then("kw")})
    rows = settle(case, "market").performance.filter(resource="FOUNDRY")
    assert set(rows["actual_mw", "no_data_mw", "flags"].rows()) == {(0, 1, "missing_data")}
