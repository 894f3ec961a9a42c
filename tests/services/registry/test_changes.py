"""Change listings, history and undo, for the tables that are stored as facts."""

import json

import pytest

from capsettle.client import Client
from capsettle.contracts.findings import InputError
from tests.support.provider import Provider

SITES = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw"


@pytest.fixture
def operator(running):
    return running.operator


def sites(resource="DR-1", **plc_kw):
    rows = (f"R-1,{resource},{meter},fsl,{kw},1,10" for meter, kw in plc_kw.items())
    return "\n".join([SITES, *rows]).encode()


def plcs(operator):
    return dict(operator.rows("/v1/registrations").select("meter", "plc_kw").rows())


def test_a_receipt_names_its_file_and_lists_each_row_with_old_and_new_values(operator):
    operator.submit("registrations", sites(A=100, B=200, C=300))

    receipt = operator.submit("registrations", sites(A=100, B=250.5, D=400), filename="sites.csv")

    assert (receipt.file, receipt.corrected, receipt.removed, receipt.total_changes) == ("sites.csv", 3, 1, 3)
    assert [
        (each.change, each.key, each.old and each.old["plc_kw"], each.new and each.new["plc_kw"], each.detail)
        for each in receipt.changes
    ] == [
        ("removed", "registration R-1, meter C", "300", None, None),
        ("changed", "registration R-1, meter B", "200", "250.5", "plc_kw from 200 to 250.5"),
        ("added", "registration R-1, meter D", None, "400", None),
    ]
    listed = operator.rows("/v1/changes", submission=receipt.submission).to_dicts()
    assert [row | {side: json.loads(row[side] or "null") for side in ("old", "new")} for row in listed] == [
        each.model_dump() for each in receipt.changes
    ]
    assert operator.rows("/v1/receipts").select("file", "removed").row(0) == ("sites.csv", 1)


def test_every_rejected_row_is_listed_with_its_reason(operator):
    rows = [f"G{number},generation,RTO,x{number}" for number in range(300)]
    sent = "\n".join(["resource,type,area,capacity_mw", "FINE,generation,RTO,1", *rows])

    receipt = operator.submit("resources", sent.encode())

    listed = operator.rows("/v1/changes", submission=receipt.submission)
    assert (receipt.rejected, receipt.total_changes, len(receipt.changes)) == (300, 301, 50)
    assert listed["change"].to_list() == ["rejected"] * 300 + ["added"]
    last = listed.row(299, named=True)
    assert (last["key"], last["row"]) == ("resource G299", 302)
    assert last["detail"].startswith("capacity_mw: 'x299'")


def test_a_stale_version_is_listed_as_rejected(operator):
    operator.submit("registrations", sites(A=100), version=5)

    receipt = operator.submit("registrations", sites(A=90), version=4)

    listed = operator.rows("/v1/changes", submission=receipt.submission)
    assert listed.select("change", "row", "detail").rows() == [("rejected", 2, "is at version 5 already")]


def test_a_value_that_puts_back_one_since_corrected_is_a_warning(operator):
    def warnings(**plc_kw):
        findings = operator.submit("registrations", sites(**plc_kw)).findings
        return [(each.column, each.message) for each in findings if each.code == "reverts_correction"]

    assert warnings(A=100, B=200) == warnings(A=110, B=200) == warnings(A=110, B=100) == []
    [(column, message)] = warnings(A=100, B=220)
    assert column == "plc_kw"
    assert message.startswith("registration R-1, meter A goes back to 100,")


def test_history_has_every_version_with_its_author(operator):
    operator.submit("registrations", sites(A=100, B=200), id="first")
    operator.submit("registrations", sites(A=110, B=200), id="second")
    operator.withdraw("registrations", sites(A=1), id="third")

    of_site = operator.rows("/v1/history", table="registrations", where=["registration=R-1", "meter=A"])

    assert of_site.select("submission", "author", "change", "detail").rows() == [
        ("first", "operator", "added", None),
        ("second", "operator", "changed", "plc_kw from 100 to 110"),
        ("third", "operator", "removed", None),
    ]
    since = of_site["received"][1].isoformat()
    assert operator.rows("/v1/history", table="registrations", start=since).height == 3
    assert operator.rows("/v1/history", table="registrations", where="plc_kw=200.0").height == 2
    assert operator.rows("/v1/history", table="registrations", where="registration=R-2").is_empty()
    with pytest.raises(InputError, match="COLUMN=VALUE"):
        operator.rows("/v1/history", table="registrations", where="metre=A")


def test_history_shows_a_seller_only_its_own_side_of_a_site_that_changed_hands(running, operator):
    first, second = Provider(running, 1).register(), Provider(running, 2).register()
    operator.submit("registrations", sites(second.resource, **{first.meter: 777}))
    wanted = {"name": "first", "role": "participant", "participant": first.name}
    key = operator.request("POST", "/v1/keys", json=wanted).json()["key"]

    with Client(operator.url, key) as seller:
        seen = seller.rows("/v1/history", table="registrations")

    assert seen.select("change", "submission").rows() == [("added", None), ("removed", None)]
    assert "777" not in seen.select("old", "new", "detail").write_csv()


def test_an_undo_puts_rows_back_and_can_itself_be_undone(operator):
    operator.submit("registrations", sites(A=100, B=200))
    operator.submit("registrations", sites(A=110, C=300), id="mistake")

    undo = operator.undo("mistake", id="undo")

    assert (undo.undoes, undo.accepted, undo.corrected, undo.removed) == ("mistake", 1, 1, 1)
    assert plcs(operator) == {"A": 100, "B": 200}
    assert operator.undo("mistake", id="undo") == undo
    with pytest.raises(InputError, match="undo changed registration R-1, meter A"):
        operator.undo("mistake")
    operator.undo("undo")
    assert plcs(operator) == {"A": 110, "C": 300}


def test_an_undo_is_refused_while_a_later_change_to_the_same_rows_stands(operator):
    operator.submit("registrations", sites(A=100, B=200))
    operator.submit("registrations", sites(A=110, B=200), id="one")
    operator.submit("registrations", sites(A=110, B=210), id="other-site")
    operator.submit("registrations", sites(A=120, B=210), id="same-site")

    with pytest.raises(InputError, match=r"rows: same-site changed registration R-1, meter A$"):
        operator.undo("one")
    assert plcs(operator) == {"A": 120, "B": 210}

    operator.undo("same-site")
    operator.undo("one")
    assert plcs(operator) == {"A": 100, "B": 210}


def test_an_undo_goes_through_the_checks_of_a_submission(operator):
    operator.submit("resources", b"resource,type,area,capacity_mw\nG,generation,RTO,5")
    operator.submit("resources", b"resource,type,area,capacity_mw\nG,generation,RTO,9", id="uprate")
    header = b"resource,seller,first_day,last_day,owned_mw,ucap_mw\n"
    operator.submit("commitments", header + b"G,Heron,2028-06-01,2029-05-31,8,8")

    with pytest.raises(InputError, match="sellers own 8 MW of G"):
        operator.undo("uprate")
    assert operator.rows("/v1/resources")["capacity_mw"].to_list() == [9]


def test_undoing_a_dispatch_takes_its_charge_off_the_bill(csp):
    dispatch = csp.register().dispatch()
    csp.report(2000)
    csp.operator.close_day(csp.day)
    charged = csp.billed_cents()

    undo = csp.operator.undo(dispatch.submission)

    assert undo.changes[0].old["start"] == "2028-07-02T14:00:00-04:00"
    assert csp.performance().is_empty()
    assert csp.billed_cents() == charged - 12 * 5_000
    csp.operator.undo(undo.submission)
    assert csp.billed_cents() == charged


def test_an_id_that_two_services_have_needs_its_table(operator):
    operator.submit("registrations", sites(A=100), id="twice")
    operator.submit("prices", b"pnode,start,lmp\nN,2028-07-02T14:00-04:00,55", id="twice")

    with pytest.raises(InputError, match="several submissions have that id"):
        operator.undo("twice")

    assert operator.undo("twice", table="prices").removed == 1
    assert operator.rows("/v1/prices").is_empty()
    assert plcs(operator) == {"A": 100}


def test_a_submission_that_changed_nothing_cannot_be_undone(operator):
    operator.submit("registrations", sites(A=100))
    operator.submit("registrations", sites(A=100), id="again")

    with pytest.raises(InputError, match="again changed nothing"):
        operator.undo("again")
