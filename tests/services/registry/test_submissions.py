"""What the registry keeps, points out and refuses."""

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.write import to_xlsx
from tests.support.two_sellers import OWN

COMMITMENTS = "resource,seller,first_day,last_day,owned_mw,ucap_mw\n"
REGISTRATIONS = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw\n"


def test_a_reference_to_what_has_not_come_yet_is_kept_with_a_finding(product):
    receipt = product.operator.submit(
        "commitments", f"{COMMITMENTS}EARLY,Heron,2020-06-01,2021-05-31,8,8".encode()
    )

    assert receipt.accepted == 1
    assert [(each.code, each.row) for each in receipt.findings] == [("unknown_resource", 2)]
    with pytest.raises(InputError, match="sellers own 8 MW of EARLY"):
        product.operator.submit("resources", b"resource,type,area,capacity_mw\nEARLY,generation,RTO,7")
    assert "EARLY is not among the resources" in product.operator.status()[0].problems
    product.operator.submit("resources", b"resource,type,area,capacity_mw\nEARLY,generation,RTO,8")
    assert "EARLY is not among the resources" not in product.operator.status()[0].problems


def test_a_site_cannot_be_both_price_responsive_and_a_demand_resource_whichever_comes_last(product):
    site = "BOTH,LATE-PRD,KESTREL-M1,fsl,10,1,5,2020-06-01,2029-05-31,NODE,500"
    sent = f"{REGISTRATIONS.strip()},first_day,last_day,pnode,strike_price\n{site}".encode()
    early = product.operator.submit("registrations", sent)
    assert {each.code for each in early.findings} == {"unknown_resource", "shared_meter"}

    with pytest.raises(InputError, match="KESTREL-M1 is Price Responsive Demand in BOTH"):
        product.operator.submit("resources", b"resource,type,area\nLATE-PRD,prd,RTO")
    product.operator.withdraw("registrations", sent)


def test_a_contradiction_names_its_row_and_stores_nothing(product):
    before = product.operator.rows("/v1/registrations")
    rows = "FINE,KESTREL-DR,M8,fsl,10,1,5\nWRONG,JOINT-GEN,M9,fsl,10,1,5\n"

    with pytest.raises(InputError) as refusal:
        product.operator.submit("registrations", (REGISTRATIONS + rows).encode())

    assert (refusal.value.problems[0].code, refusal.value.problems[0].row) == ("wrong_resource_type", 3)
    assert product.operator.rows("/v1/registrations").equals(before)


def test_withdrawing_a_resource_that_others_name_is_pointed_out(product):
    resource = b"resource,type,area\nLEAVING,demand,RTO"
    assert product.operator.submit("resources", resource).findings == []
    product.operator.submit("commitments", f"{COMMITMENTS}LEAVING,Heron,2020-06-01,2021-05-31,8,0".encode())

    assert [each.code for each in product.operator.withdraw("resources", resource).findings] == [
        "unknown_resource"
    ]
    product.operator.submit("resources", resource)


def test_participants_are_listed_with_what_they_have(product):
    [own] = product.client(product.own_key).rows("/v1/participants").to_dicts()
    assert (own["participant"], own["resources"], own["meters"]) == (OWN, 2, 2)
    assert own["topic"].endswith(".intake.v1.Kestrel_20Power")


def test_a_workbook_is_stored_table_by_table_and_a_refusal_says_how_far_it_got(product):
    def workbook(owned_mw):
        resources = pl.read_csv(b"resource,type,area,capacity_mw\nBOOKED,generation,RTO,5")
        commitments = pl.read_csv(f"{COMMITMENTS}BOOKED,Heron,2020-06-01,2021-05-31,{owned_mw},1".encode())
        return to_xlsx({"commitments": commitments, "resources": resources})

    with pytest.raises(InputError, match="resources were stored, but not its commitments"):
        product.operator.submit_file(workbook(6))
    receipts = product.operator.submit_file(workbook(5), id="book")

    assert [(each.submission, each.accepted, each.duplicate) for each in receipts] == [
        ("book/resources", 0, 1),
        ("book/commitments", 1, 0),
    ]


def test_a_receipt_warns_of_a_mistyped_seller_and_of_too_little_nominated(csp):
    def codes(table, text):
        return [finding.code for finding in csp.operator.submit(table, text.encode()).findings]

    csp.register()
    site = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw\nR-1,DR-1,M-1,fsl,2500,1,1000\n"
    assert codes("registrations", site) == ["no_winter_figures", "nominated_below_committed"]
    owner = "resource,seller,first_day,last_day,owned_mw,ucap_mw\nDR-1,csp 1,2028-06-01,2028-06-30,1,0\n"
    assert "similar_seller" in codes("commitments", owner)
