"""`replay` and `demo`, run as a user runs them."""

import csv
import re
import subprocess
import sys
from contextlib import closing

from capsettle.simulation import Plan, simulate
from tests.support.receiver import Receiver


def capsettle(*arguments):
    command = [sys.executable, "-m", "capsettle", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)


def test_replay_writes_the_files_of_settle_and_the_alerts(tmp_path):
    case, batch, streamed = tmp_path / "case", tmp_path / "batch", tmp_path / "streamed"
    simulate(case, Plan(sites=48, generators=4, csps=2, hours=1))
    assert capsettle("settle", case, "--out", batch, "--sites").returncode == 0
    replayed = capsettle("replay", case, "--out", streamed, "--sites", "--shuffle", 5)
    assert (replayed.returncode, replayed.stderr) == (0, "")

    assert {path.name for path in streamed.iterdir()} == {
        "alerts.csv",
        *(path.name for path in batch.iterdir()),
    }
    for path in batch.iterdir():
        assert (streamed / path.name).read_text() == path.read_text(), path.name
    with (streamed / "alerts.csv").open() as file:
        alerts = list(csv.DictReader(file))
    assert {"time", "type", "participant", "state", "message"} <= alerts[0].keys()
    assert any(alert["type"] == "shortfall" for alert in alerts)


def test_replay_refuses_bad_input_and_writes_nothing(tmp_path):
    (tmp_path / "resources.csv").write_text("resource,type,area\nDR,demand,ATLANTIS\n")
    replayed = capsettle("replay", tmp_path, "--out", tmp_path / "out")
    assert replayed.returncode == 2
    assert "resources.csv, row 2, column area" in replayed.stderr
    assert not (tmp_path / "out").exists()


def test_the_demo_tells_its_story_and_ends_with_the_bills():
    with closing(Receiver()) as receiver:
        demo = capsettle("demo", "--webhook", receiver.url)
    assert (demo.returncode, demo.stderr) == (0, "")
    story = (
        "/sign-in/",
        "Non-PAI Event +short: CSP",
        r"\d  PAI +short: ",
        "corrected",
        "non_performance_charge",
    )
    assert re.search(".*".join(story), demo.stdout, re.DOTALL), demo.stdout
    assert {"event", "shortfall", "silent_meter"} <= {body["alert"]["type"] for body in receiver.taken}
