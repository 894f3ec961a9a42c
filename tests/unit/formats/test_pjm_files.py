import json

import pytest

from tests.unit.formats.files import (
    codes,
    example,
    feed,
    guidance,
    lines,
    loads,
    posting,
    read,
    refusal,
    said,
)

TWO, THREE = "2028-07-18T14:00:00-04:00", "2028-07-18T15:00:00-04:00"


@pytest.mark.parametrize(
    ("kind", "action"),
    [
        ("Emergency Load Mgmt Reduction Action", "Emergency Load Management Reduction Action"),
        ("Pre-Emergency Load Mgmt Reduction Action", "Pre-Emergency Load Management Reduction Action"),
        ("Manual Load Dump Action -Capacity Emergency  - NERC EEA3", "Manual Load Dump Action"),
        ("Maximum Generation Emergency/Load Management Alert-Capacity Emergency-NERC EEA 1", None),
    ],
)
def test_a_type_of_posting_is_matched_whole(kind, action):
    assert lines(read(feed(posting(1, kind)))) == [f"{action or kind},RTO,{TWO},"]


def test_an_unknown_type_is_named_only_if_it_is_an_action_or_a_warning():
    parsed = read(feed(posting(1, "Moonshot Action"), posting(2, "Newsletter", priority="Informational")))
    assert lines(parsed) == []
    assert ["Moonshot" in finding.message for finding in parsed.findings] == [True]


def test_a_posting_saved_open_and_again_cancelled_is_one_action_that_has_ended():
    cancelled = posting(1, canceledTimestamp="2028-07-18T19:00Z", effectiveEndTime="2028-07-18T23:00Z")
    assert lines(read(feed(posting(1), cancelled, posting(1)))) == [
        f"Voltage Reduction Action,RTO,{TWO},{THREE}"
    ]


def test_a_posting_cancelled_before_it_began_is_no_action():
    assert lines(read(feed(posting(1, canceledTimestamp="2028-07-18T17:50Z")))) == []


def test_a_region_stays_in_force_while_one_of_its_lead_times_is_not_released():
    one_open = example("postings.xml").replace("<canceledTimestamp>2028-07-18T20:30Z</canceledTimestamp>", "")
    assert lines(read(one_open))[0].endswith(f"BGE,{TWO},2028-07-18T18:00:00-04:00")


def test_guidance_is_a_pai_unless_its_message_is_a_drill():
    zones = guidance(1, "CE", "2028-07-18T18:00Z", "2028-07-18T19:00Z") + guidance(
        2, "PE", "2028-07-18T18:00Z"
    )
    found = lines(read(feed(posting(1), posting(2, pjmDrill="true"), zones)))
    assert found[1:] == [f"Performance Assessment Interval,COMED,{TWO},{THREE}"]


@pytest.mark.parametrize("wrong", [{"pjmDrill": "perhaps"}, {"effectiveEndTime": "soon"}])
def test_a_posting_that_cannot_be_understood_is_rejected_and_not_guessed(wrong):
    parsed = read(feed(posting(1, **wrong), posting(2, regions=["DOM"])))
    assert (parsed.tables["actions"]["area"].to_list(), parsed.rejected_rows) == (["DOM"], 1)


def test_data_miner_without_its_utc_column_is_read_by_the_order_of_its_rows():
    rows = [("1:50", 1), ("1:55", 2), ("1:00", 3), ("2:00", 4)]
    text = "datetime_beginning_ept,pnode_id,total_lmp_rt\n" + "".join(f"11/5/28 {t},7,{p}\n" for t, p in rows)
    assert [line[13:] for line in lines(read(text))] == [
        *("01:50:00-04:00,1", "01:55:00-04:00,2", "01:00:00-05:00,3", "02:00:00-05:00,4")
    ]


def test_data_miner_as_json_takes_the_highest_version():
    row = {"datetime_beginning_utc": "2028-07-18T18:00:00", "pnode_id": 7}
    items = [row | {"total_lmp_rt": price, "version_nbr": number} for price, number in ((9.5, 2), (3, 1))]
    assert lines(read(json.dumps({"items": items}))) == [f"7,{TWO},9.5"]


def test_hourly_and_day_ahead_prices_are_refused():
    text = "datetime_beginning_utc,pnode_id,total_lmp_rt\n" + "".join(
        f"7/18/2028 {h}:00,7,30\n" for h in range(9)
    )
    assert "five-minute" in refusal(text).message
    assert "five-minute" in refusal(text.replace("_rt", "_da")).message


def test_an_unknown_description_of_a_pai_is_rejected():
    assert "'PAI on Mars'" in said(
        read(example("data-miner-pai.csv").replace("No PAI", "PAI on Mars")).rejected
    )


@pytest.mark.parametrize(("name", "first"), [("daily", "15:00 EDT"), ("intervals", "14:05 EDT")])
def test_dr_hub_says_that_it_assumes_ends_and_can_be_told_otherwise(name, first):
    assert "--stamps start" in said(read(example(f"dr-hub-{name}.xml")).findings)
    assert min(loads(read(example(f"dr-hub-{name}.xml"), stamps="start"))) == first


def test_hours_that_count_from_zero_are_not_read_an_hour_early():
    assert "--stamps start" in refusal(example("dr-hub-daily.xml").replace(">16<", ">0<")).message


def test_dr_hub_takes_the_highest_version_where_none_is_marked_latest():
    unmarked = example("dr-hub-daily.xml").replace("<latest>false</latest>", "")
    assert lines(read(unmarked)) == lines(read(example("dr-hub-daily.xml")))


def test_a_site_s_generation_is_not_its_load():
    parsed = read(example("dr-hub-daily.xml").replace("GLD_SIMILAR_DAY", "HOURLY_GEN"))
    assert parsed.tables["readings"]["comparison_kw"].null_count() == 2
    assert "HOURLY_GEN" in said(parsed.findings)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("registrations", "CONFIRMED", "DENIED"),
        ("events", "Load Management", "TEST_LOAD_MANAGEMENT_SUMMARY"),
        ("events", "Load Management", "Synchronized Reserve"),
        ("events", "<zone>", "<status>CANCELED</status><zone>"),
    ],
)
def test_what_dr_hub_holds_but_is_not_in_force_is_left_out_with_a_finding(name, old, new):
    parsed = read(example(f"dr-hub-{name}.xml").replace(old, new))
    assert (lines(parsed), len(parsed.findings)) == ([], 1)


def test_a_managed_load_that_does_not_divide_evenly_still_adds_up():
    parsed = read(example("dr-hub-registrations.xml").replace(">900<", ">600<"))
    assert parsed.tables["registrations"]["summer_kw"].sum() == 400
    assert "assumed_split" in codes(parsed.findings)


def test_a_power_meter_interval_that_runs_backwards_is_rejected_by_its_line():
    parsed = read(example("power-meter.xml").replace("18T18:10", "17T18:10"), "unit.xml")
    assert said(parsed.rejected) == "unit.xml, row 7, column endDate: is not after startDate"
