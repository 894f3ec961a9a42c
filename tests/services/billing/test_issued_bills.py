"""One installation, from a provisional event to a corrected and reconciled bill. The tests run in order."""

import io
import json
from datetime import UTC, datetime

import openpyxl
import polars as pl
import psycopg
import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.replay import player
from capsettle.replay.submissions import in_random_order
from capsettle.rules.billing.bills import BILLS
from capsettle.runtime.errors import OperatingError
from tests.support.paths import SETTLEMENT_EXAMPLE

FIRST = "2026-07-15T17:00:00-04:00"
RIVAL = {
    "resources.csv": "ZEBRA-GEN,generation,PECO\n",
    "commitments.csv": "ZEBRA-GEN,ZEBRA,2026-06-01,2027-05-31,90,61.234,\n",
    "readings.csv": f"ZEBRA-GEN,{FIRST},30,77777\n",
}
SERVICES = ["registry", "emergency", "metering", "assessment", "billing", "console"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    for path in (SETTLEMENT_EXAMPLE / "case").iterdir():
        (folder / path.name).write_text(path.read_text() + RIVAL.get(path.name, ""))
    return folder


@pytest.fixture(scope="module")
def live(open_pipeline, case):
    with open_pipeline(services=SERVICES) as running:
        running.operator.set_clock(datetime(2026, 7, 16, tzinfo=UTC))
        player.send(running.operator, in_random_order(read_case(case).case, 1))
        running.caught_up()
        yield running


@pytest.fixture(scope="module")
def seller(live):
    with live.participant("CSP-A") as client:
        yield client


@pytest.fixture(scope="module")
def ask(live, run):
    where = {"CAPSETTLE_URL": live.stack.url, "CAPSETTLE_KEY": live.stack.operator_key}
    return lambda command: run(command, **where)


def get(client, path, **params):
    return client.request("GET", path, params=params)


def test_a_provisional_day_holds_back_its_bill_and_marks_its_explanation(live, ask):
    with pytest.raises(InputError, match="2026-07-15 is provisional"):
        ask("issue --early")
    assert "(provisional)" in ask("explain --participant CSP-A")
    assert "still provisional" in ask("statement --participant CSP-A")

    live.operator.close_day("2026-07-15")
    live.caught_up()
    with pytest.raises(InputError, match="cover days not yet over on 2026-07-15"):
        ask("issue")
    with pytest.raises(InputError, match="issue 2026-10 first"):
        ask("issue --month 2026-11 --early")


@pytest.mark.parametrize(
    "question",
    [
        "",
        "--participant CSP-A --bill-month 2026-11",
        f"--site PUMPS --at {FIRST}",
        f"--resource ZEBRA-GEN --at {FIRST}",
    ],
)
def test_the_installation_explains_as_the_case_folder_does(ask, case, question):
    online = json.loads(ask(f"explain --json {question}"))
    assert online == json.loads(ask(f"explain {case} --scope market --json {question}"))
    assert online["steps"] or online["parts"]


def test_a_participant_is_told_nothing_of_another(live, seller):
    asked = {"resource": "GEN-1", "start": FIRST}
    assert "121.777" in get(live.operator, "/v1/explain", **asked).text  # the market's output
    own = get(seller, "/v1/explain", **asked).text + get(seller, "/v1/explain").text
    assert not [secret for secret in ("ZEBRA", "77.777", "121.777", "111.234") if secret in own]
    for params in ({"participant": "ZEBRA"}, {"resource": "ZEBRA-GEN"}, {"meter": "ZEBRA-GEN"}):
        with pytest.raises(InputError) as refusal:
            get(seller, "/v1/explain", **params)
        assert str(refusal.value).count("ZEBRA") <= 1  # at most the name that was asked for
    with pytest.raises(InputError, match="only its own"):
        get(seller, "/v1/statement", participant="ZEBRA")
    with pytest.raises(OperatingError, match="only an operator"):
        seller.request("POST", "/v1/issued-bills", json={})


def test_a_correction_is_an_adjustment_with_its_cause_and_the_issued_bill_stays(live, seller, ask):
    live.operator.set_clock(datetime(2027, 7, 1, tzinfo=UTC))
    assert "Issued the bills of 2026-10" in ask("issue")
    issued = get(seller, "/v1/statement", bill_month="2026-10").json()
    assert (issued["status"], issued["totals"]["due"]) == ("issued", "817.26")
    with pytest.raises(InputError, match="already issued"):
        ask("issue --month 2026-10")

    seller.submit("readings", (SETTLEMENT_EXAMPLE / "correction.csv").read_bytes(), id="re-read")
    ask("issue --month 2026-11")  # straight away: it must wait for the correction

    assert get(seller, "/v1/statement", bill_month="2026-10").json() == issued
    later = get(seller, "/v1/statement", bill_month="2026-11").json()
    # Six intervals of 0.21 MW at $167.77 are $211.44 less, an eighth of it on each bill.
    assert [(line["adjusts_month"], line["due"]) for line in later["lines"]] == [
        (None, "790.83"),
        ("2026-10", "-26.43"),
    ]
    assert {
        (row["quantity"], row["before"], row["after"], row["change"]) for row in later["corrections"]
    } == {("actual_mw", "1.505", "1.715", "-35.24")}
    assert later["corrections"][0]["cause"].startswith("readings re-read: 1 corrected, by key-")
    rivals = get(live.operator, "/v1/statement", participant="ZEBRA", bill_month="2026-11").json()
    assert {row["cause"] for row in rivals["corrections"]} == {"another participant's data"}
    assert "re-read" in get(live.operator, "/v1/corrections", participant="ZEBRA", bill_month="2026-11").text
    book = openpyxl.load_workbook(
        io.BytesIO(get(seller, "/v1/statement", bill_month="2026-11", format="xlsx").content)
    )
    assert book.sheetnames == ["Summary", "Lines", "Corrections"]


def test_published_ratios_are_imported_and_the_bill_then_reconciles(live, seller, ask):
    charges = (
        f"reconcile --participant CSP-A --billed {SETTLEMENT_EXAMPLE / 'pjm-charges.csv'}"
        " --column 'start=EPT Interval Ending' --column 'resource=Resource Name'"
    )
    assert ask(charges).count("balancing_ratio") == 6

    ask(
        f"reconcile --ratios {SETTLEMENT_EXAMPLE / 'pjm-ratios.csv'}"
        " --column 'start=Interval Beginning (UTC)'"
        " --column 'balancing_ratio=Final Balancing Ratio'"
    )
    live.caught_up()

    assert "12 of 12 amounts by interval agree" in ask(charges)
    waiting = seller.rows("/v1/corrections")
    assert set(waiting["quantity"]) == {"balancing_ratio"}
    assert waiting["cause"].str.starts_with("published, by an operator").all()
    sheet = b"participant,event_month,line,amount\nZEBRA,2026-07,bonus_performance_credit,1\n"
    with pytest.raises(InputError, match="no row of CSP-A"):
        seller.request("POST", "/v1/reconciliations", content=sheet)


def test_over_all_bills_each_participant_pays_the_resettled_total(live):
    for _ in range(6):
        live.operator.request("POST", "/v1/issued-bills", json={})

    assert get(live.operator, "/v1/issued-bills/next").json() == {
        "bill_month": None,
        "obstacles": ["nothing is left to bill"],
    }
    statements = live.operator.rows("/v1/statements")
    assert set(statements["status"]) == {"issued"}
    paid = statements.group_by("participant").agg(pl.col("due_cents").sum())
    assert dict(paid.rows()) == {"CSP-A": 230010, "ZEBRA": -230010}
    assert live.operator.rows("/v1/bills").select(BILLS.names())["amount_cents"].sum() == 2 * 230010


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE billing.issued_lines SET amount_cents = 1",
        "DELETE FROM billing.issued_lines",
        "TRUNCATE billing.issued_bills CASCADE",
        "UPDATE billing.issued_bills SET issued_by = 'someone'",
        "INSERT INTO billing.issued_lines SELECT * FROM billing.issued_lines",
    ],
)
def test_the_database_refuses_to_change_an_issued_bill(live, change):
    with (
        psycopg.connect(live.stack.environment()["CAPSETTLE_DATABASE_URL"]) as database,
        pytest.raises(psycopg.errors.RaiseException, match=r"append-only|already issued"),
    ):
        database.execute(change)
