"""Settle a folder as the command does, without starting a process."""

from dataclasses import astuple
from fractions import Fraction

from capsettle.formats.case_folder import read_case
from capsettle.formats.results import write_results
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.price.frr import FRR_OBLIGATIONS
from capsettle.rules.settlement import settle
from tests.support import reference

_CUT = Fraction(1, 10**15)


def settle_into(out, folder, scope):
    write_results(settle(read_case(folder).case, scope), [], out)
    return out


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
        *_unlike(rows, {astuple(row)[:4]: astuple(row)[4:-1] for row in wanted.rows}),
        *_unlike(ratios, {start: [ratio] for start, ratio in wanted.ratios.items()}),
        *_unlike(bills, {key: [cents] for key, cents in wanted.bills.items()}),
        *_unlike({row[:2]: row[2:] for row in added}, {key: [mw] for key, mw in wanted.added_mw.items()}),
    ]


def _unlike(got, wanted):
    for key in sorted(got.keys() | wanted.keys()):
        pairs = zip(got[key], wanted[key], strict=True) if key in got and key in wanted else None
        if pairs is None or any(abs(Fraction(a) - Fraction(b)) > _CUT for a, b in pairs):
            yield key, *([float(value) for value in side.get(key, ())] for side in (got, wanted))
