"""Today's commands read each release's case folder and issued bills, and write the files that it wrote."""

import shutil
import subprocess
import sys

from tests.releases import read_json

# The codes that the first release did not have. Every other finding must be there, and no more.
LATER_FINDINGS = {
    "dispatch_reaches_no_one",
    "efficiency_not_eligible",
    "no_pai",
    "no_winter_figures",
    "nominated_below_committed",
    "overlapping_dispatches",
    "overlapping_readings",
    "similar_seller",
    "site_superseded",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def without_later_findings(text):
    lines = text.splitlines(keepends=True)
    return b"".join(line for line in lines if line.partition(b",")[0].decode() not in LATER_FINDINGS)


def test_every_result_file_is_the_same_to_the_byte(release, tmp_path):
    for name in ("case", "bills"):
        shutil.copytree(release / name, tmp_path / name)
    for command in read_json(release / "release.json")["commands"]:
        subprocess.run([sys.executable, "-m", "capsettle", *command.split()], cwd=tmp_path, check=True)
    pinned, today = contents(release / "results"), contents(tmp_path / "results")
    assert pinned
    today["findings.csv"] = without_later_findings(today["findings.csv"])
    assert {name: today.get(name) for name in pinned} == pinned
