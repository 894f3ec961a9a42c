"""A dry run says what the real change then does, and leaves nothing behind."""

from decimal import Decimal

import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PREVIEW_ORDER, PlannedChange
from capsettle.contracts.receipts import Receipt
from tests.support.provider import Provider

CHARGE = "non_curtailment_charge"


@pytest.fixture
def event(csp):
    """1 MW short for an hour, at $50 an interval."""
    csp.register().dispatch()
    csp.report(2000)
    assert csp.billed_cents() == 60_000
    return csp


def dry_run(client, path, body=b"", **params):
    return client.request("POST", path, params={**params, "dry_run": True}, content=body).json()


def moved(effect):
    return [
        (each.participant, each.line, each.event_month, each.before, each.after) for each in effect.dollars
    ]


def stored(product):
    """Every row of every table of the services that take part."""
    tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    return {
        (service, table): product.stack.sql(service, f"SELECT CAST(t AS text) FROM {table} AS t ORDER BY 1")
        for service in PREVIEW_ORDER
        for (table,) in product.stack.sql(service, tables)
    }


def test_a_dry_run_of_a_correction_gives_its_receipt_and_dollars_and_stores_nothing(event):
    before = stored(event.product)

    receipt = Receipt(**dry_run(event.operator, "/v1/readings", event.readings(1500)))

    assert (receipt.dry_run, receipt.corrected) == (True, 12)
    assert moved(receipt.effect) == [("CSP-1", CHARGE, "2028-07", 600, 300)]
    assert receipt.effect.dollars[0].change == Decimal("-300.00")
    assert not receipt.effect.dollars[0].final
    assert stored(event.product) == before
    event.report(1500)
    assert event.billed_cents() == 30_000


@pytest.mark.parametrize(
    ("path", "text", "after"),
    [
        ("/v1/parameters", "delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,150,300", 900),
        ("/v1/files", "delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,150,300", 900),
        ("/v1/dispatches", "area,start,end,registration\nRTO,2028-07-02T14:00,2028-07-02T14:30,R-1", 300),
        ("/v1/dispatches/withdrawals", "area,start,registration\nRTO,2028-07-02T14:00,R-1", 0),
    ],
)
def test_a_dry_run_of_any_input(event, path, text, after):
    before = stored(event.product)

    answer = dry_run(event.operator, path, f"{text}\n".encode())

    receipt = Receipt(**(answer[-1] if path == "/v1/files" else answer))
    assert moved(receipt.effect) == [("CSP-1", CHARGE, "2028-07", 600, after)]
    assert stored(event.product) == before


def test_changes_that_depend_on_each_other_are_previewed_as_a_whole(csp):
    texts = {
        "readings": csp.readings(2000).decode(),
        "dispatches": csp.dispatch_file("14:00", "15:00").decode(),
        "resources": "resource,type,area\nDR-1,demand,BGE\n",
        "commitments": "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\n"
        "DR-1,CSP-1,2028-06-01,2029-05-31,2,2,2\n",
        "registrations": "registration,resource,meter,method,plc_kw,loss_factor,summer_kw\n"
        "R-1,DR-1,M-1,fsl,3000,1,1000\n",
    }
    changes = [PlannedChange(path=f"/v1/{table}", body=text.encode()) for table, text in texts.items()]

    preview = csp.operator.preview(changes, id="whole")

    assert moved(preview) == [("CSP-1", CHARGE, "2028-07", 0, 600)]
    assert {receipt.table for receipt in preview.receipts} == set(texts)
    assert not preview.needs_confirmation
    assert csp.operator.request("GET", "/v1/previews/whole").json()["service"] == "billing"
    assert csp.rows("/v1/resources").is_empty()


def test_a_dry_run_of_an_undo(event):
    rate = b"delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,150,300\n"
    event.operator.submit("parameters", rate, id="dearer")
    assert event.billed_cents() == 90_000

    receipt = Receipt(**dry_run(event.operator, "/v1/undos", submission="dearer"))

    assert (receipt.undoes, moved(receipt.effect)) == ("dearer", [("CSP-1", CHARGE, "2028-07", 900, 600)])
    assert event.billed_cents() == 90_000


def test_a_preview_marks_amounts_that_are_final_or_issued(event):
    def flags():
        event.product.caught_up()
        [line] = Receipt(**dry_run(event.operator, "/v1/readings", event.readings(1500))).effect.dollars
        return line.final, line.issued

    event.operator.set_clock(event.at("18:00"))
    assert dry_run(event.operator, f"/v1/days/{event.day}/close")["dollars"] == []
    assert flags() == (False, False)
    event.operator.close_day(event.day)
    assert flags() == (True, False)
    event.operator.request("POST", "/v1/issued-bills", json={"early": True})
    assert flags() == (True, True)


def test_a_closed_day_counts_as_final_while_its_month_is_not(event):
    later = Provider(event.product, 2).register()
    later.dispatch()
    event.operator.close_day(event.day)
    event.product.caught_up()

    for csp, is_final in ((event, True), (later, False)):
        [line] = Receipt(**dry_run(csp.operator, "/v1/readings", csp.readings(1500))).effect.dollars
        assert line.final == is_final


def test_a_participant_is_shown_only_its_own_dollars(product):
    readings = b"meter,start,minutes,kw\nJOINT-GEN,2028-07-18T14:00:00-04:00,60,50000\n"

    def participants(client):
        return {
            each.participant for each in Receipt(**dry_run(client, "/v1/readings", readings)).effect.dollars
        }

    assert participants(product.operator) == {"Kestrel Power", "Zugzwang Energy", None}
    assert participants(product.client(product.own_key)) == {"Kestrel Power"}


def test_a_preview_is_refused_as_the_real_change_would_be(event):
    seller = event.product.participant(event.name)
    with pytest.raises(Exception, match="only an operator"):
        seller.preview([PlannedChange(path="/v1/resources", body=b"resource,type,area\nX,demand,BGE\n")])
    too_much = b"resource,type,area,capacity_mw\nDR-1,demand,BGE,1\n"
    with pytest.raises(InputError, match="none of these resources were changed"):
        dry_run(event.operator, "/v1/resources", too_much)


def test_a_preview_says_when_results_would_be_held_back_and_what_releasing_them_would_bill(event):
    no_rate, rate = (
        f"delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,{each},300\n".encode()
        for each in ("", 150)
    )

    effect = Receipt(**dry_run(event.operator, "/v1/parameters", no_rate)).effect
    assert effect.unknown.startswith("results would be held back: no net_cone is given")

    event.operator.submit("parameters", no_rate)
    event.product.caught_up()
    effect = Receipt(**dry_run(event.operator, "/v1/parameters", rate)).effect
    assert (effect.unknown, moved(effect)) == (None, [("CSP-1", CHARGE, "2028-07", 600, 900)])


@pytest.mark.parametrize(
    ("path", "value", "refusal"),
    [
        ("/v1/issued-bills", "true", "has no dry run"),
        ("/v1/resend", "true", "has no dry run"),
        ("/v1/readings", "ture", "must be true or false"),
        ("/v1/files", "ture", "must be true or false"),
    ],
)
def test_a_dry_run_that_cannot_be_given_is_never_carried_out_for_real(event, path, value, refusal):
    before = stored(event.product)
    with pytest.raises(InputError, match=refusal):
        event.operator.request("POST", path, params={"dry_run": value}, content=event.readings(1500))
    assert stored(event.product) == before
