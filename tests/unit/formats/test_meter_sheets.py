from datetime import datetime, time

import pytest

from tests.unit.formats.files import codes, hour_sheet, lines, loads, read, refusal, said, workbook

DAY = "7/18/2028"
QUARTERS = [divmod(minute, 60) for minute in range(15, 1441, 15)]


@pytest.mark.parametrize(
    "headings",
    [
        [f"HE {hour:02}" for hour in range(1, 25)],
        [f"Hour Ending {hour} (kW)" for hour in range(1, 25)],
        [str(hour) for hour in range(1, 25)],
        [f"{hour}00" for hour in range(1, 25)],
        [f"{hour % 12 or 12}:00 {'PM' if 12 <= hour < 24 else 'AM'}" for hour in range(1, 25)],
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour:02}:00-{hour:02}:59" for hour in range(24)],
    ],
    ids=lambda headings: headings[14],
)
def test_the_fifteenth_hour_starts_at_two_however_it_is_headed(headings):
    found = loads(read(hour_sheet(DAY, range(1, 25), headings)))
    assert found == {f"{hour:02}:00 EDT": hour + 1 for hour in range(24)}


@pytest.mark.parametrize(
    ("form", "last"), [("{:02}{:02}", "2359"), ("{}:{:02}", "24:00"), ("{}:{:02}", "0:00")]
)
def test_96_columns_of_kwh_end_at_the_next_midnight(form, last):
    headings = [*(form.format(*end) for end in QUARTERS[:-1]), last]
    found = loads(read(hour_sheet(DAY, range(1, 97), headings).replace(",kW,", ",KWH,")))
    assert (len(found), found["00:00 EDT"], found["23:45 EDT"]) == (96, 4, 384)


def test_48_columns_need_a_unit_which_a_title_may_give():
    text = f"Account,Date,{','.join(map(str, range(1, 49)))}\nA,{DAY}{',10' * 48}\n"
    assert "--unit" in refusal(text).message
    assert set(loads(read(f"Half-hourly use in kWh\n{text}")).values()) == {20}


def test_a_bad_cell_is_named_by_its_own_heading_and_costs_only_itself():
    parsed = read(hour_sheet(DAY, [5, "oops", *[5] * 22]))
    assert said(parsed.rejected) == "site.csv, row 2, column HE2: 'oops' is not a number"
    assert parsed.tables["readings"].height == 23


def test_a_row_of_comparison_loads_joins_the_row_of_loads():
    text = f"Account,Date,Type,UOM,HE15,HE16\nA,{DAY},HourlyLoad,KW,1,2\nA,{DAY},CompareDay,MW,3,4\n"
    assert [line[-9:] for line in lines(read(text))] == ["60,1,3000", "60,2,4000"]


def test_a_workbook_keeps_dates_times_and_the_zeros_that_its_format_shows():
    ends = [(time(hour % 24), "h:mm") for hour in range(1, 25)]
    row = [(7310, "000000"), (datetime.fromisoformat("2028-07-18"), "m/d/yy"), "kW", *[0.1 + 0.2] * 24]
    parsed = read(
        workbook(Notes=[["Sent on Monday"]], July=[["Load"], [], ["Account", "Date", "Unit", *ends], row])
    )
    assert lines(parsed)[23] == "007310,2028-07-18T23:00:00-04:00,60,0.3"
    assert "ignored_sheet" in codes(parsed.findings)


@pytest.mark.parametrize(
    "text",
    [
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS\rElectric usage,7/18/28,23:45,23:59,5,kWh\r",
        "TYPE,DATE,START TIME,END TIME,USAGE (kWh),NOTES\nElectric usage,2028-07-18,23:45,23:59,5\n",
        "DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh)\n7/18/2028,11:45 PM,12:00 AM,7,2\n",
        "Start,End,Usage,Units\n2028-07-18 23:45-04:00,2028-07-19 04:00Z,5000,Wh\n",
        "Start,End,Demand (K W)\n7/18/28 23:45,7/19/28 0:00,20\n",
        "Start,End,UsageKWh\n7/18/28 23:45,7/19/28 0:00,5\n",
        "Date,Start Time,Minutes,Peak kW,kWh\n7/18/2028 0:00,23:45,15,31,5\n",
        "Interval Start (UTC),Interval End (UTC),Average MW\n7/19/2028 3:45,7/19/2028 4:00,0.02\n",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS\nElectric usage,7/18/28,23:45,23:59,5,kWh\n"
        "Natural gas usage,7/18/28,00:00,23:59,3,therms\n",
    ],
)
def test_exports_differ_in_layout_and_agree_on_the_reading(text):
    assert lines(read(text, meter="M")) == ["M,2028-07-18T23:45:00-04:00,15,20"]


def test_an_export_of_daily_totals_is_refused():
    assert refusal("DATE,USAGE,UNITS\n7/18/28,50,kWh\n7/19/28,60,kWh\n").code == "wrong_length"


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"unit": "kW"}, "14:00:00-04:00,15,5"),
        ({"unit": "kWh", "stamps": "end"}, "13:45:00-04:00,15,20"),
        ({"unit": "MW", "zone": "UTC"}, "10:00:00-04:00,15,5000"),
        ({"unit": "kWh", "zone": "America/Chicago", "minutes": 5}, "15:00:00-04:00,5,60"),
    ],
)
def test_options_say_what_two_bare_columns_cannot(options, first):
    assert lines(read("2028-07-18 14:00,5\n2028-07-18 14:15,6\n", **options))[0] == f"site,2028-07-18T{first}"


@pytest.mark.parametrize(
    ("text", "name", "flag"),
    [
        ("2028-07-18 14:00,5\n2028-07-18 14:15,6\n", "site.csv", "--unit"),
        ("time,kW\n2028-07-18 14:00,5\n", "site.csv", "--minutes"),
        ("time,kW\n2028-07-18 14:00,5\n2028-07-18 14:15,6\n", "upload", "--meter"),
    ],
)
def test_what_cannot_be_known_is_asked_for(text, name, flag):
    assert flag in refusal(text, name).message


@pytest.mark.parametrize(("heading", "last"), [("time", "24:00"), ("Hour ending", "23:59"), ("HE", "24")])
def test_a_last_stamp_of_the_day_is_the_end_of_its_last_hour(heading, last):
    text = f"Date,{heading},kWh\n7/18/2028,22:00,1\n7/18/2028,23:00,2\n7/18/2028,{last},3\n"
    assert loads(read(text)) == {"21:00 EDT": 1, "22:00 EDT": 2, "23:00 EDT": 3}


def test_hours_numbered_to_24_are_ends_and_an_hour_given_twice_counts_once():
    text = "Date,Hour,kWh\n7/18/28,2,5\n7/18/28,2,5\n7/18/28,24,6\n"
    assert loads(read(text)) == {"01:00 EDT": 5, "23:00 EDT": 6}


def test_a_table_of_prices_with_a_column_missing_is_not_taken_for_load():
    assert refusal("start,lmp\n2028-07-18 14:00,5\n2028-07-18 15:00,6\n", "prices.csv").column == "pnode"
