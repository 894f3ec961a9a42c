"""A worked case with one cell or row made wrong."""

import shutil

import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from tests.support.paths import CASES

REFUSED = [
    (
        "base-capacity",
        "commitments",
        "base,36\nLAMPS",
        "base,\nLAMPS",
        "row 3, column clearing_price: is blank",
    ),
    (
        "base-capacity",
        "commitments",
        "2020-05-31,40",
        "2021-05-31,40",
        "row 3, column product: base exists only",
    ),
    ("frr", "commitments", ",frr\n", ",fixed\n", "row 3, column plan: 'fixed' is not"),
    (
        "aggregate",
        "commitments",
        "SOLAR,ASH",
        "SOLAR,BAY",
        "row 3, column seller: GREEN already belongs to ASH",
    ),
    (
        "replacement",
        "replacements",
        ",10,,",
        ",50,,",
        "column ucap_mw: on 2029-03-06 this replaces 5 MW more",
    ),
    ("replacement", "replacements", "FAR,", "FARR,", "row 5, column replacement: FARR is not among"),
    ("replacement", "commitments", "SPARE,ASH", "FAR,BAY", "ASH has no row in commitments for SPARE"),
    ("replacement", "commitments", "BROKEN,ASH", "FAR,BAY", "more than ASH has committed of BROKEN"),
    ("replacement", "commitments", "SPARE,ASH", "SPARE,BAY", "row 3, column replacement: ASH has no row"),
    (
        "maintenance-outage",
        "maintenance_outages",
        "03-20",
        "03-31",
        "row 2, column last_day: makes the outage longer",
    ),
    (
        "maintenance-outage",
        "maintenance_outages",
        "03-05,2029-03",
        "05-05,2029-05",
        "row 3, column first_day: is not from",
    ),
    ("units", "units", "TURBINE-2,DAM", "TURBINE-2,CC-1", "row 2, column resource: CC-1 shares BLOCK"),
    ("units", "operations", "CC-2,", "TURBINE-3,", "row 3, column resource: TURBINE-3 is not among"),
    ("auction-sales", "auction_sales", ",20\n", ",20.05\n", "row 2, column ucap_mw: must be in steps"),
    (
        "collections",
        "collections",
        "2029-03,ASH",
        "March,ASH",
        "row 2, column event_month: 'March' is not a month",
    ),
    ("instalments", "instalments", "9,0.06", "9,", "row 2, column interest_rate: is blank"),
    ("instalments", "instalments", "2023-02,,4", "2023-02,,8", "row 4, column bills: must be those left"),
    ("instalments", "instalments", "2023-02,,4", "2022-09,,9", "row 4, column event_month: has 6 or more"),
]
NOTED = [
    ("substitution", "substitutions", "S2,", "S2,", "S2 is not applied: 300.0 kW nominated is not within"),
    (
        "substitution",
        "substitutions",
        "KIOSK-1",
        "STORE-1",
        "S1 is not applied: one of its registrations is in another",
    ),
    (
        "substitution",
        "commitments",
        "SHOPS,ASH",
        "SHOPS,BAY",
        "S1 is not applied: its registrations have no seller",
    ),
    ("replacement", "replacements", "2029-03-12,", "2029-03-12,yes", "FAR is outside EMAAC"),
    ("collections", "collections", "ASH", "AHS", "AHS has no row in commitments"),
]


def spoilt(folder, name, table, old, new):
    shutil.copytree(CASES / name, folder, dirs_exist_ok=True)
    path = folder / f"{table}.csv"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return folder


@pytest.mark.parametrize("change", REFUSED, ids=lambda change: change[-1])
def test_what_the_tariff_does_not_allow_is_refused_with_its_place_and_cause(change, tmp_path):
    with pytest.raises(InputError, match=change[-1]):
        read_case(spoilt(tmp_path, *change[:-1]))


@pytest.mark.parametrize("change", NOTED, ids=lambda change: change[-1])
def test_what_is_doubtful_or_has_no_effect_is_a_finding(change, tmp_path):
    assert change[-1] in "\n".join(map(str, read_case(spoilt(tmp_path, *change[:-1])).findings))
