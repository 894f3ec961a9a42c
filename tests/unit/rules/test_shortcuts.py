"""`settle` takes shortcuts for large cases: compact readings, runs of one time, and work side by side."""

import shutil
import sys

import pytest

from capsettle.cli.summary import result_findings
from capsettle.formats.case_folder import read_case
from capsettle.formats.results import write_results
from capsettle.rules.frames import runs
from capsettle.rules.measure import sites
from capsettle.rules.settlement import settle
from capsettle.simulation import Plan, simulate
from tests.cases import worked_cases
from tests.support.mixed import write_mixed_case
from tests.support.paths import CASES


@pytest.fixture
def both_ways(capsettle, monkeypatch, tmp_path):
    """Every file that the command writes, and the same worked out plainly."""

    def run(folder, scope="market"):
        monkeypatch.setattr(runs, "_LONG_RUN", sys.maxsize)
        loaded = read_case(folder)
        results = settle(loaded.case, scope, with_sites=True)
        write_results(results, [*result_findings(results), *loaded.findings], tmp_path / "plain")
        monkeypatch.setattr(sites, "ROWS_AT_ONCE", max(1, results.sites.height // 7))
        monkeypatch.setattr(runs, "_LONG_RUN", 10)
        assert capsettle("settle", folder, "--out", tmp_path / "quick", "--scope", scope, "--sites")[0] == 0
        return [
            {path.name: path.read_text() for path in (tmp_path / way).iterdir()} for way in ("quick", "plain")
        ]

    return run


@pytest.mark.parametrize(
    ("folder", "scope"),
    [pytest.param(folder, scope, id=f"{folder.name}-{scope}") for folder, scope, _ in worked_cases()],
)
def test_a_worked_case_is_unchanged(both_ways, folder, scope):
    quick, plain = both_ways(folder, scope)
    assert quick == plain


@pytest.mark.parametrize("seed", [0, 3, 13])
def test_a_mixed_case_is_unchanged(both_ways, tmp_path, seed):
    (tmp_path / "case").mkdir()
    quick, plain = both_ways(write_mixed_case(tmp_path / "case", seed))
    assert quick == plain


def test_an_event_of_two_days_with_its_readings_in_two_files_is_unchanged(both_ways, tmp_path):
    simulate(case := tmp_path / "case", Plan(seed=2, sites=40, generators=4, csps=2, hours=14))
    header, *rows = (case / "readings.csv").read_text().splitlines(keepends=True)
    (case / "readings.csv").write_text("".join([header, *rows[::2]]))
    (case / "more.csv").write_text("".join([header, *rows[1::2], rows[0], rows[0].replace(",", "-X,", 1)]))
    quick, plain = both_ways(case)
    assert quick == plain
    assert "unknown_meter" in quick["findings.csv"]


def test_a_meter_named_after_its_file_is_unchanged(both_ways, tmp_path):
    case = shutil.copytree(CASES / "clock-change", tmp_path / "case")
    text = (case / "readings.csv").read_text()
    meter = text.splitlines()[1].split(",")[0]
    (case / "readings.csv").unlink()
    (case / f"{meter}.csv").write_text(text.replace(meter, "0042"))
    quick, plain = both_ways(case)
    assert quick == plain
    assert "assumed_meter" in quick["findings.csv"]
