"""Today's commands read each release's case folder and issued bills, and write the files that it wrote."""

import shutil
import subprocess
import sys

from tests.releases import read_json


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_every_result_file_is_the_same_to_the_byte(release, tmp_path):
    for name in ("case", "bills"):
        shutil.copytree(release / name, tmp_path / name)
    for command in read_json(release / "release.json")["commands"]:
        subprocess.run([sys.executable, "-m", "capsettle", *command.split()], cwd=tmp_path, check=True)
    pinned, today = contents(release / "results"), contents(tmp_path / "results")
    assert pinned
    assert {name: today.get(name) for name in pinned} == pinned
