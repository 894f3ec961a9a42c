"""Each of these has gone wrong in someone's meter data software."""

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.rules.calendar import EASTERN
from capsettle.rules.settlement import settle
from tests.unit.formats.files import READINGS, example, feed, hour_sheet, lines, loads, posting, read, said

CASE = {
    "parameters": "delivery_year,area,net_cone,clearing_price\n2028/2029,RTO,360,300",
    "resources": "resource,type,area\nDR,demand,BGE",
    "commitments": "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\nDR,S,6/1/28,5/31/29,1,1,1",
    "registrations": "registration,resource,meter,method,plc_kw,loss_factor,summer_kw\nR,DR,A,fsl,1000,1,0",
    "dispatches": "area,start,end\nBGE,7/18/28 14:00,7/18/28 15:00",
}
REST_OF_DAY = "".join(f"A,7/18/28 {hour}:00,60,{900 + hour}\n" for hour in range(24) if hour != 14)


@pytest.fixture
def load(tmp_path):
    def loaded(**files):
        for name, text in (CASE | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return read_case(tmp_path)

    return loaded


def actual_mw(load, readings):
    performance = settle(load(readings=READINGS + REST_OF_DAY + readings).case, "portfolio").performance
    return set(performance["actual_mw"].cast(pl.Float64))


@pytest.mark.parametrize("mark", ["", " ", "nan", "NaN", "N/A", "#N/A", "null", "-"])
def test_a_blank_reading_is_missing_in_every_layout(mark):
    table = f"{READINGS}A,7/18/28 0:00,60,7\nA,7/18/28 1:00,60,{mark}\n"
    for text in (table, hour_sheet("7/18/28", [7, mark]), f"7/18/28 0:00,7\n7/18/28 1:00,{mark}\n"):
        parsed = read(text)
        assert (loads(parsed), parsed.blank_rows) == ({"00:00 EDT": 7}, 1)


def test_a_blank_reading_earns_nothing_where_a_zero_is_perfect_curtailment(load):
    assert actual_mw(load, "A,7/18/28 14:00,60,0") == {1}
    assert actual_mw(load, "A,7/18/28 14:00,60,") == {0}


def test_half_of_an_hour_s_quarters_leave_it_incomplete_and_not_halved(load):
    quarters = [f"A,7/18/28 14:{minute},15,400\n" for minute in ("00", "15", "30", "45")]
    assert actual_mw(load, "".join(quarters)) == {0.6}
    assert actual_mw(load, "".join(quarters[:2])) == {0}


def test_a_hole_does_not_lengthen_the_readings_around_it():
    times = ["13:00", "13:15", "13:30", "14:00", "14:30", "15:00", "15:15", "15:30"]
    rows = read("start,kWh\n" + "".join(f"7/18/28 {time},1\n" for time in times)).tables["readings"]
    assert rows.select("minutes", "kw").rows() == [(15, 4)] * 8


def test_the_same_value_twice_counts_once(load):
    row = "A,7/18/28 14:00,60,400\n"
    assert read(READINGS + row + row.replace("400", "400.0")).repeated_rows == 1
    assert load(readings=READINGS + row, again=READINGS + row).case.readings["kw"].to_list() == [400]


def test_two_values_for_one_reading_are_a_conflict_that_names_both_rows(load):
    one, other = "A,7/18/28 14:00,60,400\n", "A,2028-07-18T18:00Z,60,500\n"
    parsed = read(READINGS + one + other)
    assert parsed.tables["readings"].is_empty()
    assert "row 2: conflicts with row 3" in said(parsed.rejected)
    with pytest.raises(InputError, match=r"again\.csv, row 2: conflicts with readings\.csv, row 2"):
        load(readings=READINGS + one, again=READINGS + other)


def test_a_higher_version_is_a_correction(load):
    versions = "meter,start,minutes,kw,version\nA,7/18/28 14:00,60,250,2\nA,7/18/28 14:00,60,400,1"
    case = load(readings=READINGS + REST_OF_DAY, corrected=versions).case
    assert set(settle(case, "portfolio").performance["actual_mw"]) == {0.75}


@pytest.mark.parametrize("heading", ["start", "end"])
def test_a_meter_that_changes_its_interval_keeps_each_reading_s_own_length(heading):
    times = ["12:00", "13:00", "14:00", "14:15", "14:30", "14:45"]
    rows = read(f"{heading},kWh\n" + "".join(f"7/18/28 {time},10\n" for time in times)).tables["readings"]
    starts = [start.astimezone(EASTERN).hour for start in rows["start"]]
    assert rows.select("minutes", "kw").rows() == [(60, 10) if hour < 14 else (15, 40) for hour in starts]


def test_a_negative_reading_is_kept_and_the_rules_floor_it(load):
    assert loads(read(f"{READINGS}A,7/18/28 14:00,60,-50")) == {"14:00 EDT": -50}
    assert actual_mw(load, "A,7/18/28 14:00,60,-50") == {1}


@pytest.mark.parametrize(
    "text",
    [
        f"{READINGS}A,2028-07-18T14:00:01-04:00,5,1\nA,2028-07-18T14:05:00-04:00,5,2",
        "start,kW\n7/18/28 14:00:01,1\n7/18/28 14:05:00,2",
        "end,kW\n7/18/28 14:05:01,1\n7/18/28 14:10:01,2",
    ],
)
def test_a_stamp_one_second_late_belongs_to_its_interval(text):
    assert lines(read(text, meter="A")) == [
        "A,2028-07-18T14:00:00-04:00,5,1",
        "A,2028-07-18T14:05:00-04:00,5,2",
    ]


def test_a_stamp_minutes_late_is_rejected():
    assert "not the start of a 5-minute interval" in said(read(f"{READINGS}A,7/18/28 14:02,5,1").rejected)


def test_an_unknown_zone_or_meter_is_named(load):
    parsed = read(feed(posting(1, regions=["ATLANTIS", "BC"])))
    assert (len(lines(parsed)), "'ATLANTIS'" in said(parsed.findings)) == (1, True)
    assert "the meter B," in said(load(readings=f"{READINGS}B,7/18/28 14:00,60,1").findings)
    with pytest.raises(InputError, match="'BGEE' is not a known area; did you mean BGE"):
        load(resources="resource,type,area\nDR,demand,BGEE")


def test_a_download_saved_under_a_meter_s_name_is_that_meter_s(load):
    loaded = load(A=example("green-button.xml"), notes="Ring the plant manager\n")
    assert set(loaded.case.readings["meter"]) == {"A"}
    assert "notes.csv: is ignored" in said(loaded.findings)
