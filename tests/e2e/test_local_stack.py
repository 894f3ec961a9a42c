"""What needs a real local stack: commands that find it by its data folder, and its logs and metrics.

They are in one file so that they share one stack.
"""

import csv
import io
import os
import re
import sys

import fastexcel
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from capsettle.cli import submission
from capsettle.cli.main import main
from capsettle.contracts.access import key_digest
from capsettle.contracts.topics import Topic
from capsettle.local.stack import LocalStack
from capsettle.runtime.settings import SERVICES
from tests.support.paths import ROOT
from tests.support.servers import isolated
from tests.support.two_sellers import OWN, QUIET_DAY, RIVAL, hourly, with_two_sellers


@pytest.fixture(scope="module")
def product(servers, tmp_path_factory):
    settings = {"CAPSETTLE_METRICS_TOKEN": "a-token-for-prometheus"}
    folder = tmp_path_factory.mktemp("product")
    stack = LocalStack(
        folder, environment=isolated(servers), scope="market", manual_clock=True, settings=settings
    )
    with stack, with_two_sellers(stack) as made:
        yield made


@pytest.fixture
def run(product, monkeypatch, capfd, tmp_path):
    """Runs a command beside the data folder of a local stack. Gives its exit code and all that it printed."""
    for name in [name for name in os.environ if name.startswith("CAPSETTLE_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".capsettle").symlink_to(product.stack.folder)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["capsettle", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capfd.readouterr())

    return run


def test_the_local_key_is_never_sent_to_another_address(run, product):
    code, said = run("status", "--url", product.stack.urls["registry"])
    assert (code, said) == (1, f"error: set CAPSETTLE_KEY to a key of {product.stack.urls['registry']}\n")
    assert run("status", "--data", ".capsettle", "--url", product.stack.urls["registry"])[0] == 2


def test_status_shows_every_service(run):
    code, said = run("status", "--wait", 60)
    assert (code, said.count("caught up")) == (0, 7)


def test_a_key_is_created_used_listed_and_revoked(run, product):
    key = run("keys", "create", "night-staff", "--participant", OWN)[1].strip()

    assert run("keys", "list", "--key", key) == (1, "error: only an operator's key may do this\n")
    browser = product.http()
    browser.get(run("sign-in", "--key", key)[1].strip())
    assert browser.get("/v1/me").json()["name"] == "night-staff"
    assert re.search(f"night-staff +participant +{OWN}", run("keys", "list")[1])
    assert run("keys", "revoke", "night-staff")[0] == 0
    assert run("status", "--key", key) == (1, "error: the key is unknown or revoked\n")
    assert (
        "no commitment or obligation names Kestral"
        in run("keys", "create", "x", "--participant", "Kestral")[1]
    )


def test_submit_prints_receipts_and_carries_on_past_a_bad_file(run, tmp_path):
    (tmp_path / "a.txt").write_text("nothing to see\n")
    (tmp_path / "b.csv").write_bytes(hourly("CLI-1", 5, (1, 2)) + b"CLI-1,soon,60,5\n")

    code, said = run("submit", "a.txt", "b.csv", "--id", "night")

    assert code == 2
    assert "b.csv: readings: 2 accepted, 1 rejected (receipt night/2)" in said
    assert "rejected: b.csv, row 4, column start" in said
    assert "error: a.txt" in said


def test_a_folder_goes_table_by_table_and_its_findings_point_into_its_files(run, tmp_path, product):
    folder = tmp_path / "case"
    folder.mkdir()
    (folder / "README.md").write_text("A case.")
    (folder / "readings.csv").write_bytes(hourly("CLI-2", 5))
    (folder / "later.csv").write_text("meter,start,minutes,kw,version\nCLI-2,2028-07-18T14:00-04:00,60,6,2")
    (folder / "commitments.csv").write_text(
        "resource,seller,first_day,last_day,owned_mw,ucap_mw\n\nCLI-R,Heron,2020-06-01,2021-05-31,8,8"
    )

    code, said = run("submit", folder, "--id", "case")

    assert code == 0
    assert "note: commitments.csv, row 3, column resource: CLI-R is not among the resources" in said
    assert product.operator.rows("/v1/readings", meter="CLI-2")["kw"].to_list() == [6]
    assert run("submit", folder, "--id", "case") == (code, said)
    product.operator.withdraw("commitments", (folder / "commitments.csv").read_bytes())


def test_a_large_file_goes_in_parts(run, tmp_path, monkeypatch):
    monkeypatch.setattr(submission, "_WHOLE_BYTES", 10)
    monkeypatch.setattr(submission, "_PART_ROWS", 3)
    (tmp_path / "large.csv").write_bytes(hourly("CLI-3", 5, range(5)))
    assert re.findall(r"(\d) accepted", run("submit", "large.csv")[1]) == ["3", "2"]


def test_export_writes_csv_or_a_workbook_and_refuses_a_filter_that_is_not_there(run):
    asked = ("export", "performance", "--where", f"seller={OWN}", "--start", "2028-07-18T14:55")
    rows = list(csv.DictReader(io.StringIO(run(*asked)[1])))
    assert {(row["seller"], row["start"]) for row in rows} == {(OWN, "2028-07-18T14:55:00-04:00")}

    run(*asked, "--out", "own.xlsx")
    assert fastexcel.read_excel("own.xlsx").load_sheet(0).height == len(rows)
    assert run("export", "performance", "--where", "seler=x")[0] == run("export", "bils")[0] == 2


def test_coverage_and_closing_a_day(run, product):
    assert re.search(f"{RIVAL} +ZUGZWANG-DR +ZUGZWANG-M2 +00:00–15:00", run("coverage")[1])

    assert run("close", QUIET_DAY) == (0, f"{QUIET_DAY} is closed\n")
    assert product.operator.rows("/v1/days")["final"].to_list() == [True, False]
    run("close", QUIET_DAY, "--reopen")
    assert product.operator.rows("/v1/days")["final"].to_list() == [False, False]
    assert run("close", "2028-01-01") == (2, "error: 2028-01-01 is not an event day\n")


def test_a_parked_message_is_listed_replayed_and_discarded(run, product):
    product.publish(Topic.AUDIT, b"\x1b[2Jnot json")

    assert run("status")[0] == 1
    listed = run("parked", "list")[1]
    [message] = re.findall(r"registry/\d+", listed)
    assert "not a valid message" in listed
    assert "\x1b" not in listed
    code, said = run("parked", "replay", "--all")
    assert (code, said.startswith(f"error: {message}: it failed again")) == (2, True)
    assert run("parked", "discard", message) == (0, f"Discarded {message}\n")
    assert run("parked", "list") == (0, "No message is parked\n")


def test_no_key_or_session_is_stored_or_logged(product):
    session = product.browser(product.own_key).cookies["capsettle_session"]
    tables = product.stored("SELECT * FROM registry.keys") + product.stored("SELECT * FROM console.passes")
    logs = "".join(path.read_text() for path in (product.stack.folder / "logs").glob("*.log"))

    for secret in (product.own_key, product.stack.operator_key, session):
        assert key_digest(secret) in tables
        assert secret not in tables + logs
        assert product.http(key_digest(secret)).get("/v1/me").status_code == 401


def test_a_body_sent_in_chunks_keeps_its_query_and_its_ids(product):
    headers = {"Idempotency-Key": "in/chunks", "X-Correlation-Id": "follow-me"}
    lines = hourly("CHUNKED", 5, range(3)).splitlines(keepends=True)

    answer = product.http(product.own_key).post(
        "/v1/readings?filename=a%20b%26c.csv", content=iter([*lines, b"CHUNKED,soon,60,5\n"]), headers=headers
    )

    receipt = answer.json()
    assert (receipt["submission"], receipt["accepted"], receipt["rejected"]) == ("in/chunks", 3, 1)
    assert receipt["problems"][0]["file"] == "a b&c.csv"
    assert answer.headers["X-Correlation-Id"] == "follow-me"
    assert "follow-me" in product.stack.services["metering"].log.read_text()


def scraper(product, service):
    return product.http(product.stack.environment()["CAPSETTLE_METRICS_TOKEN"], product.stack.urls[service])


def test_every_metric_and_label_in_the_rules_is_exported(product):
    exported = {}
    for service in SERVICES:
        for family in text_string_to_metric_families(scraper(product, service).get("/metrics").text):
            exported |= {sample.name: {*sample.labels, "service"} for sample in family.samples}
    [group] = yaml.safe_load((ROOT / "deploy" / "prometheus" / "rules.yml").read_text())["groups"]

    named = [
        each for rule in group["rules"] for each in re.findall(r"(capsettle_\w+)(\{.*?\})?", rule["expr"])
    ]

    assert len(named) == len(group["rules"]) - 1  # `up` is Prometheus's own
    for metric, selector in named:
        assert set(re.findall(r'(\w+)[!=~]+"', selector)) <= exported[metric]


def test_the_metrics_token_opens_nothing_else(product):
    assert scraper(product, "billing").get("/internal/status").status_code == 401
    assert scraper(product, "console").get("/v1/status").status_code == 401
