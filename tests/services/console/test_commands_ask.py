"""`--dry-run`, and the question that a person at a terminal is asked."""

import shlex

import pytest
from typer.testing import CliRunner

from capsettle.cli import preview, submission
from capsettle.cli.main import build_app
from capsettle.runtime.errors import OperatingError


@pytest.fixture
def event(csp, tmp_path, monkeypatch):
    """$600 is charged, and `correction.csv` would halve it."""
    csp.register().dispatch()
    csp.report(2000)
    assert csp.billed_cents() == 60_000
    monkeypatch.chdir(tmp_path)
    (tmp_path / "correction.csv").write_bytes(csp.readings(1500))
    return csp


@pytest.fixture
def in_a_terminal(monkeypatch):
    for module in (preview, submission):
        monkeypatch.setattr(module, "is_interactive", lambda: True)


def run(csp, command, typed=None):
    stack = csp.product.stack
    environment = {"CAPSETTLE_URL": stack.url, "CAPSETTLE_KEY": stack.operator_key}
    result = CliRunner().invoke(build_app(), shlex.split(command), typed, env=environment)
    return " ".join(result.stdout.split()), result.exception


def test_a_dry_run_prints_rows_and_dollars_and_a_program_is_never_asked(event):
    output, error = run(event, "submit correction.csv --dry-run")

    assert error is None
    assert "correction.csv: readings: 0 accepted, 12 corrected (if it is sent)" in output
    assert "CSP-1 non_curtailment_charge 2028-07 $600.00 $300.00 -$300.00 provisional" in output
    assert event.billed_cents() == 60_000

    assert "?" not in run(event, "submit correction.csv")[0]
    assert event.billed_cents() == 30_000


def test_a_person_is_asked_unless_they_say_yes_beforehand(event, in_a_terminal):
    output, error = run(event, "submit correction.csv --id fix", "n\n")
    assert "-$300.00 provisional" in output
    assert isinstance(error, OperatingError)
    assert event.billed_cents() == 60_000

    assert "Make this change?" in run(event, "submit correction.csv --id fix", "y\n")[0]
    assert event.billed_cents() == 30_000

    withdrawal = "withdraw dispatches area=RTO registration=R-1 start=2028-07-02T14:00"
    assert "$300.00 $0.00 -$300.00" in run(event, withdrawal, "n\n")[0]
    assert run(event, f"{withdrawal} --yes")[1] is None
    assert event.billed_cents() == 0


def test_a_folder_is_previewed_as_a_whole_and_new_rows_need_no_question(csp, in_a_terminal, tmp_path):
    csp.register()
    (tmp_path / "dispatches.csv").write_bytes(csp.dispatch_file("14:00", "15:00"))
    (tmp_path / "readings.csv").write_bytes(csp.readings(2000))

    assert "$0.00 $600.00 $600.00" in run(csp, f"submit {tmp_path} --dry-run")[0]
    assert "Make this change?" not in run(csp, f"submit {tmp_path}")[0]
    assert csp.billed_cents() == 60_000


def test_closing_a_day_whose_event_is_not_over_is_asked_about(event, in_a_terminal):
    output, _ = run(event, f"close {event.day}", "n\n")

    assert "An event of this day is not over" in output
    assert event.rows("/v1/days")["final"].to_list() == [False]
