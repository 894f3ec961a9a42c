"""A worked case of one 4 MW resource, with MILL and SHOP in PECO, and one table changed."""

import shutil
from datetime import datetime

import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.validation.names import near_duplicates
from tests.support.paths import CASES

SITES = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,winter_peak_kw,winter_kw,last_day\n"
MILL = "MILL,DR,MILL,fsl,4000,1,1000,4000,1000,\n"
SHOP = "SHOP,DR,SHOP,fsl,2000,1,1000,2000,1000,\n"
COMMITMENTS = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw,product\n"
YEAR = "2028-06-01,2029-05-31"
SOUND = {
    "parameters": "delivery_year,area,winter_factor\n2028/2029,RTO,1",
    "registrations": SITES + MILL + SHOP,
    "readings": "meter,start,minutes,kw",
}


def at(hour):
    return f"2029-01-16T{hour:02}:00:00-05:00" if hour else ""


def dispatches(*rows):
    """Each is an area, its first and last hour, and any of a lead time, a registration and a kind."""
    lines = (",".join([area, at(start), at(end), *rest, "", "", ""][:6]) for area, start, end, *rest in rows)
    return "area,start,end,lead_minutes,registration,kind\n" + "\n".join(lines)


def actions(*rows):
    return "action,area,start,end\n" + "\n".join(f"{row},{at(12)},{at(13)}" for row in rows)


@pytest.fixture
def found(tmp_path):
    def findings(**tables):
        shutil.copytree(CASES / "no-winter-figures", tmp_path, dirs_exist_ok=True)
        for name, text in (SOUND | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        loaded = read_case(tmp_path, until=datetime.fromisoformat(at(23)))
        return [one for one in loaded.findings if one.code not in ("ignored_file", "unusual_test")]

    return findings


LOAD_MANAGEMENT = "Pre-Emergency Load Management Reduction Action,PECO"
SOUND_CHANGES = {
    "nothing": {},
    "one after another": {"dispatches": dispatches(("PECO", 7, 8), ("RTO", 8, 9))},
    "other registrations": {"dispatches": dispatches(("PECO", 7, 9, "", "MILL"), ("PECO", 8, 9, "", "SHOP"))},
    "an extension": {"dispatches": dispatches(("PECO", 7, 8), ("PECO", 7, 9))},
    "a rounded commitment": {"commitments": f"{COMMITMENTS}DR,CSP,{YEAR},4,4,4.0005,"},
    "an alert": {"actions": actions("Hot Weather Alert,RTO")},
    "a PAI of two actions": {
        "actions": actions("Primary Reserve Shortage,MAD", "Maximum Generation Emergency Action,RTO")
    },
    "a Non-PAI Event": {"actions": actions(LOAD_MANAGEMENT), "dispatches": dispatches(("PECO", 12, 13))},
    "a summer commitment": {
        "commitments": f"{COMMITMENTS}DR,CSP,{YEAR},4,4,4,summer",
        "registrations": SITES + (MILL + SHOP).replace("1000,\n", ",\n"),
    },
    "a summer site that winter does not need": {
        "registrations": SITES + MILL + SHOP + "POOL,DR,POOL,fsl,500,1,0,,,\n"
    },
}
MISTAKES = [
    (
        {"dispatches": dispatches(("RTO", 7, 12), ("PECO", 8, 9, "30"), ("PECO", 10, 11, "", "SHOP"))},
        [("overlapping_dispatches", 3), ("overlapping_dispatches", 4)],
        f"the dispatch in RTO from {at(7)}, which calls some of the same registrations until {at(12)}",
    ),
    (
        {"dispatches": dispatches(("PECO", 7, None), ("PECO", 15, 16))},
        [("overlapping_dispatches", 3)],
        f"until {at(23)}",
    ),
    (
        {"dispatches": dispatches(("BGE", 7, 8), ("PECO", 7, 8, "120"), ("DOM", 7, 8, "", "MILL"))},
        [("dispatch_reaches_no_one", row) for row in (2, 3, 4)],
        "reaches no registration",
    ),
    ({"dispatches": dispatches(("PECO", 7, 8, "", "MIL"))}, [("unknown_registration", 2)], "MIL is not"),
    (
        {"actions": actions("Voltage Reduction Action,PECO", LOAD_MANAGEMENT)},
        [("no_pai", 2), ("no_pai", 3)],
        "declares no PAI",
    ),
    (
        {"registrations": SITES + MILL + SHOP.replace("DR,SHOP", "DR,MILL")},
        [("shared_meter", 3)],
        "MILL is in both MILL and SHOP",
    ),
    (
        {"commitments": f"{COMMITMENTS}DR,Voltco,{YEAR},2,2,2,\nDR,VOLTCO LLC,{YEAR},2,2,2,"},
        [("similar_seller", 3)],
        "VOLTCO LLC is nearly Voltco",
    ),
    (
        {"registrations": SITES + MILL + SHOP.replace("1000,\n", "1500,\n")},
        [("nominated_below_committed", 2)],
        "on 2028-11-01 DR has 4 MW committed, and its registrations nominate 3.5 MW for winter",
    ),
    (
        {"registrations": SITES + MILL + SHOP.replace(",\n", ",2029-04-30\n")},
        [("nominated_below_committed", 2)],
        "on 2029-05-01 DR has 4 MW committed, and its registrations nominate 3 MW for summer",
    ),
    (
        {"registrations": SITES + MILL + SHOP.replace("1000,\n", ",\n")},
        [("no_winter_figures", 2)],
        "nominate 3 MW for winter: winter_peak_kw or winter_kw is blank for 1 of its sites",
    ),
    (
        {
            "resources": "resource,type,area,approved_mw\nDR,demand,PECO,\nLAMPS,efficiency,PECO,1",
            "commitments": f"{COMMITMENTS}DR,CSP,{YEAR},4,4,4,\nLAMPS,CSP,2025-06-01,2026-05-31,1,1,1,\n"
            "LAMPS,CSP,2026-06-01,2027-05-31,1,1,1,",
        },
        [("efficiency_not_eligible", 4)],
        "cannot be committed from 2026/2027",
    ),
]


@pytest.mark.parametrize("name", SOUND_CHANGES)
def test_what_is_usual_has_no_finding(found, name):
    assert found(**SOUND_CHANGES[name]) == []


@pytest.mark.parametrize(("tables", "places", "words"), MISTAKES, ids=[words[:30] for *_, words in MISTAKES])
def test_a_likely_mistake_is_a_finding_on_its_row(found, tables, places, words):
    findings = found(**tables)
    assert [(one.code, one.row) for one in findings] == places
    assert all(words in one.message for one in findings)


def test_a_test_in_another_file_never_replaces_a_dispatch_of_the_same_key(found):
    test = ("PECO", 7, 9, "", "", "test")
    # The ended test must not be taken for a later copy of the open dispatch.
    with pytest.raises(InputError, match="conflicts with"):
        found(dispatches=dispatches(("PECO", 7, None)), dispatches_tested=dispatches(test))


@pytest.mark.parametrize(
    "second", ["acme power", "ACME-POWER, Inc.", "ACNE POWER", "AMCE POWER", "ACME POWR", "ACME POWERS"]
)
def test_one_slip_makes_a_near_duplicate_whichever_comes_first(second):
    assert near_duplicates(["ACME POWER", second]) == {second: "ACME POWER"}
    assert near_duplicates([second, "ACME POWER"]) == {"ACME POWER": second}


def test_names_of_a_series_are_not_near_duplicates():
    names = "CSP-A CSP-B SELLER-1 SELLER-2 SELLER-11 GENCOA GENCOB GEN-EAST GEN-WEST MAJOR MINOR"
    assert near_duplicates(names.split()) == {}
