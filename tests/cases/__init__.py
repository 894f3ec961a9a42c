"""Worked cases. Each folder is a case, with a README that shows its arithmetic.

`expected/` holds its results in market scope, and `expected-portfolio/`, where there is one, in the other.
"""

import csv
from decimal import Decimal

from tests.support.paths import CASES

SCOPES = {"expected": "market", "expected-portfolio": "portfolio"}
_MW_TOLERANCE = Decimal("0.00001")


def worked_cases():
    """Each case folder with a scope and the folder of results that it should give."""
    return [(path.parent, SCOPES[path.name], path) for path in sorted(CASES.glob("*/expected*"))]


def differences(out, expected):
    """How the results in `out` differ from those expected, in the files and columns that are expected."""
    found = []
    for path in sorted(expected.glob("*.csv")):
        columns, wanted = _read(path)
        _, got = _read(out / path.name, columns)
        if len(got) != len(wanted):
            found.append(f"{path.name} has {len(got)} rows, not {len(wanted)}")
        found += [
            f"{path.name}: {row} is not {want}"
            for row, want in zip(got, wanted, strict=False)
            if not all(map(_agree, columns, row, want))
        ]
    return found


def _read(path, columns=None):
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file)
        columns = columns or reader.fieldnames
        return columns, sorted([row[column] for column in columns] for row in reader)


def _agree(column, got, want):
    if column.endswith(("_mw", "_ratio")):
        return abs(Decimal(got) - Decimal(want)) <= _MW_TOLERANCE
    return got == want
