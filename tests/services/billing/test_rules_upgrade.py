"""An installation whose results and bills were made before two of the corrections to the rules."""

from datetime import UTC, datetime

import polars as pl
import psycopg
import pytest

from capsettle.contracts.findings import InputError
from capsettle.replay import player
from capsettle.replay.submissions import in_random_order
from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.runtime.store import rules_revision
from capsettle_billing.store import issued
from tests.support.earlier_rules import earlier_rules
from tests.unit.rules.variations import varied

SERVICES = ["registry", "emergency", "metering", "assessment", "billing", "console"]
# CSP's 4 MW without winter figures; ASH's efficiency is 2 MW short for a day; BAY's unit 1 MW.
CASE = varied(
    "no-winter-figures",
    parameters={"forecast_pool_requirement": 1},
    resources="resource,type,area,approved_mw\nDR,demand,PECO,\nLAMPS,efficiency,BGE,8\nGEN,generation,BGE,",
    commitments="""resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw,clearing_price
        DR,CSP,2028-06-01,2029-05-31,4,4,4,
        LAMPS,ASH,2029-04-02,2029-04-02,10,10,10,100
        GEN,BAY,2029-04-02,2029-04-02,10,10,,100""",
    positions="resource,seller,first_day,last_day,ucap_mw\nGEN,BAY,2029-04-02,2029-04-02,9",
)
POSITION = "resource,seller,first_day,last_day,ucap_mw\n{},2029-04-02,2029-04-02,{}\n"


@pytest.fixture
def earlier(new_pipeline):
    """With April's bill issued, and no revision recorded, as the first release leaves its database."""
    product = new_pipeline(services=SERVICES)
    with earlier_rules() as patch:
        product.operator.set_clock(datetime(2029, 6, 15, tzinfo=UTC))
        player.send(product.operator, in_random_order(CASE, 1))
        product.caught_up()
        patch.setattr(issued, "RULES_REVISION", 0)
        issue(product)
    for service in ("assessment", "billing"):
        product.stack.sql(service, "DELETE FROM rules_revision")
    return product


def issue(product):
    return product.operator.request("POST", "/v1/issued-bills", json={}).json()


def start(product, service):
    runtime = product.stack.services[service]
    runtime.database.run(lambda tx: runtime.service.prepare(runtime, tx))


def statement(product, participant, month):
    asked = {"participant": participant, "bill_month": month}
    return product.operator.request("GET", "/v1/statement", params=asked).json()


def changes(product, **asked):
    """By participant and line: the dollars, and the one cause that all of its rows give."""
    rows = product.operator.request("GET", "/v1/corrections", params=asked).json()["items"]
    grouped = (
        pl.DataFrame(rows)
        .group_by("participant", "line")
        .agg(pl.col("change").cast(pl.Float64).sum(), pl.col("cause").unique().item())
    )
    return {(participant, line): (dollars, cause) for participant, line, dollars, cause in grouped.rows()}


def waiting(product, service):
    return product.stack.sql(service, "SELECT count(*) FROM work")[0][0]


@pytest.mark.parametrize("order", [("assessment", "billing"), ("billing", "assessment")])
def test_the_next_bill_adjusts_and_names_each_correction_where_it_moved_a_line(earlier, order):
    april = statement(earlier, "BAY", "2029-04")
    start(earlier, order[0])
    earlier.caught_up()
    with pytest.raises(InputError, match=f"{order[1]}'s results follow the rules of another release"):
        issue(earlier)
    start(earlier, order[1])
    earlier.caught_up()
    assert earlier.differences_from_settle(CASE) == {}
    earlier.operator.submit("positions", POSITION.format("GEN,BAY", 6).encode())
    earlier.caught_up()

    found = changes(earlier)
    unnominated = (
        "correction to the rules of 2026-12-25: "
        "a commitment is expected even when its registrations nominate nothing (RAA Schedule 6 §K)"
    )
    assert found["CSP", "non_curtailment_charge"] == (6570, unnominated)
    assert found["LSE", "lse_non_curtailment_credit"] == (6570, unnominated)
    assert {
        key: (dollars, "efficiency" in cause, "positions" in cause)
        for key, (dollars, cause) in found.items()
        if "deficiency" in key[1]
    } == {
        ("ASH", "capacity_deficiency_charge"): (2 * 120, True, False),
        ("BAY", "capacity_deficiency_charge"): (3 * 120, False, True),
        ("LSE", "lse_capacity_deficiency_credit"): (5 * 120, True, True),
    }

    assert issue(earlier)["bill_month"] == "2029-05"
    assert statement(earlier, "BAY", "2029-04") == april
    assert changes(earlier, bill_month="2029-05") == found
    assert {row["cause"] for row in statement(earlier, "CSP", "2029-05")["corrections"]} == {unnominated}

    # It is named on one bill, and calculated once.
    earlier.operator.submit(
        "commitments", CASE.commitments.with_columns(pl.col("ucap_mw") + 1).filter(seller="ASH")
    )
    earlier.caught_up()
    dollars, cause = changes(earlier)["ASH", "capacity_deficiency_charge"]
    assert (dollars, "rules" in cause) == (120, False)
    for service in order:
        start(earlier, service)
        assert waiting(earlier, service) == 0


def test_it_waits_for_a_worker_of_the_earlier_release_and_survives_a_crash(earlier, monkeypatch):
    url = earlier.stack.environment()["CAPSETTLE_DATABASE_URL"]
    with psycopg.connect(url, application_name="capsettle-assessment-0a1b2c3d") as old_worker:
        start(earlier, "assessment")
        assert waiting(earlier, "assessment") == 0
        old_worker.execute("SET application_name = ''")  # closing it takes effect a moment later
        old_worker.commit()

    with monkeypatch.context() as patch:
        patch.setattr(rules_revision, "save", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            start(earlier, "assessment")
    assert waiting(earlier, "assessment") == 0

    earlier.stack.tick()
    revisions = {status.service: status.rules_revision for status in earlier.caught_up()}
    assert revisions["assessment"] == revisions["billing"] == RULES_REVISION
    assert earlier.differences_from_settle(CASE) == {}
