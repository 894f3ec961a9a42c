"""The product against the second calculation. `CAPSETTLE_MIXED_SEEDS=500` tries that many cases."""

import os
from dataclasses import astuple
from fractions import Fraction

import pytest

from capsettle.formats.case_folder import read_case
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.price.frr import FRR_OBLIGATIONS
from capsettle.rules.settlement import settle
from tests.support import reference
from tests.support.mixed import write_mixed_case

# By default, one seed for each of ten different dates.
SEEDS = range(int(os.environ.get("CAPSETTLE_MIXED_SEEDS", "0"))) or (0, 1, 3, 5, 6, 9, 13, 14, 19, 20)
_CUT = Fraction(1, 10**15)


def differences_from_reference(folder, scope):
    """Every row, ratio and bill line on which the product and the second calculation disagree."""
    wanted, got = reference.settle(folder, scope), settle(read_case(folder).case, scope)
    rows = {
        (int(row["start"].timestamp()), row["kind"], row["resource"], row["seller"]): (
            *(row[name] for name in (*MW_COLUMNS, "charge_cents", "credit_cents")),
        )
        for row in got.performance.iter_rows(named=True)
    }
    ratios = {int(at.timestamp()): [ratio] for at, ratio in got.intervals["start", "balancing_ratio"].rows()}
    bills = {
        (f"{billed:%Y-%m}", f"{event:%Y-%m}", participant or "", line): [cents]
        for billed, event, participant, line, cents in got.bills.rows()
    }
    added = got.extra.get("frr_obligations", FRR_OBLIGATIONS.to_frame()).rows()
    assert (len(rows), len(bills)) == (got.performance.height, got.bills.height)
    return [
        *_unlike(rows, {astuple(row)[:4]: astuple(row)[4:-2] for row in wanted.rows}),
        *_unlike(ratios, {start: [ratio] for start, ratio in wanted.ratios.items()}),
        *_unlike(bills, {key: [cents] for key, cents in wanted.bills.items()}),
        *_unlike({row[:2]: row[2:] for row in added}, {key: [mw] for key, mw in wanted.added_mw.items()}),
    ]


def _unlike(got, wanted):
    for key in sorted(got.keys() | wanted.keys()):
        pairs = zip(got[key], wanted[key], strict=True) if key in got and key in wanted else None
        if pairs is None or any(abs(Fraction(a) - Fraction(b)) > _CUT for a, b in pairs):
            yield key, *([float(value) for value in side.get(key, ())] for side in (got, wanted))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mixed_case_settles_as_it_does_in_exact_fractions(seed, tmp_path):
    scope = "portfolio" if seed % 3 == 2 else "market"
    assert differences_from_reference(write_mixed_case(tmp_path, seed), scope) == []
