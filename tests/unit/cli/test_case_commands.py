"""`settle`, `exposure` and `simulate`, through the command's own entry point."""

import csv
import shutil

import pytest

from tests.support.paths import CASES


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(
        CASES / "clock-change", tmp_path / "case", ignore=shutil.ignore_patterns("README.md")
    )


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("resources.csv", "PPL", "PLP", "resources.csv, row 2, column area: 'PLP' is not"),
        ("readings.csv", "30,1100", "30,lots", "readings.csv, row 2, column kw: 'lots'"),
        ("commitments.csv", "MILL", "MIL", "commitments.csv, row 2, column resource: MIL is not among"),
        ("parameters.csv", ",1.1", ",", "parameters.csv, column winter_factor: no winter_factor is given"),
        (
            "parameters.csv",
            ",325,",
            ",,",
            "parameters.csv, column clearing_price: no clearing_price is given",
        ),
        ("registrations.csv", "1.05,0,1000", "1000000,0,1000000000", "is in the wrong unit"),
        ("dispatches.csv", "2028-11-05T01:20:00-05:00", "", "dispatches.csv, row 2, column end: is blank"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_no_results(capsettle, case, out, file, old, new, said):
    edit(case / file, old, new)
    code, printed = capsettle("settle", case, "--out", out)
    assert (code, out.exists()) == (2, False)
    assert said in printed


@pytest.mark.parametrize("option", [("--until", "soon"), ("--rules-year", "2028/2030"), ("--scope", "all")])
def test_a_bad_option_exits_2_and_is_named(capsettle, case, out, option):
    code, printed = capsettle("settle", case, "--out", out, *option)
    assert (code, out.exists()) == (2, False)
    assert option[1] in printed


def test_until_ends_what_is_open_and_an_unknown_meter_is_a_finding(capsettle, case, out):
    edit(case / "dispatches.csv", "2028-11-05T01:20:00-05:00", "")
    with (case / "readings.csv").open("a") as file:
        file.write("STRANGER,2028-11-05T00:00:00-04:00,60,5,1\n")
    code, printed = capsettle("settle", case, "--out", out, "--until", "2028-11-05T01:30-05:00")
    assert (code, len(read(out / "performance.csv"))) == (0, 12)
    assert "unknown_meter: readings.csv, row 7, column meter" in printed
    assert {"unknown_meter", "partial_day"} <= {row["code"] for row in read(out / "findings.csv")}


def test_rules_year_prices_an_old_event_with_new_rules_and_its_own_parameters(capsettle, tmp_path, out):
    case = shutil.copytree(CASES / "substitution", tmp_path / "case")
    for path in case.glob("*.csv"):
        path.write_text(path.read_text().replace("2028", "2024").replace("2029", "2025"))
    capsettle("settle", case, "--out", out)
    assert read(out / "bills.csv") == []
    _, printed = capsettle("settle", case, "--out", out, "--rules-year", "2028/2029")
    assert [tuple(row.values()) for row in read(out / "bills.csv")] == [
        ("2025-08", "2025-05", "ASH", "non_curtailment_charge", "657.00")
    ]
    assert "$657.00" in printed


def test_portfolio_scope_flags_what_it_cannot_know_and_leaves_no_stale_file(capsettle, tmp_path, out):
    case = shutil.copytree(CASES / "reserve-sub-zone", tmp_path / "case")
    (case / "published.csv").unlink()
    out.mkdir()
    (out / "frr_obligations.csv").touch()
    capsettle("settle", case, "--out", out)
    flags = [row["flags"] for row in read(out / "performance.csv")]
    assert flags == ["worst_case_ratio", "worst_case_ratio;credit_rate_unknown"]
    assert not (out / "frr_obligations.csv").exists()


def test_exposure_gives_dollars_an_hour_and_hours_to_what_is_left_of_the_stop_loss(capsettle, case, out):
    code, printed = capsettle("exposure", case, "--performance", 60, "--out", out)
    (row,) = read(out / "exposure.csv")
    # 0.42 MW × $365 × 12 an hour, against 1.5 × 325 × 365 less the event's $459.90.
    assert (code, row["pai_hour"], row["non_pai_hour"]) == (0, "1839.60", "919.80")
    assert float(row["pai_hours_to_stop_loss"]) == pytest.approx((177937.50 - 459.90) / 1839.60)
    assert "$1,839.60" in printed


def test_a_simulation_is_the_same_for_a_seed_and_settles(capsettle, tmp_path, out):
    one, other = tmp_path / "one", tmp_path / "other"
    for folder in (one, other):
        assert capsettle("simulate", folder, "--sites", 60, "--hours", 2)[0] == 0
    assert all(path.read_bytes() == (other / path.name).read_bytes() for path in one.iterdir())
    assert capsettle("settle", one, "--out", out, "--scope", "market")[0] == 0
    assert {"non_performance_charge", "non_curtailment_charge"} <= {
        row["line"] for row in read(out / "bills.csv")
    }
    assert capsettle("simulate", one)[0] == 2
