import csv
from datetime import date, timedelta

import pytest
from typer.testing import CliRunner

from capsettle.cli.main import build_app
from capsettle.rules.calendar import DAY, EASTERN, midnight
from tests.unit.formats.files import READINGS, codes, hour_sheet, loads, read, refusal, said

SPRING, AUTUMN = date(2029, 3, 11), date(2028, 11, 5)
HOURS = [f"HE{hour}" for hour in range(1, 25)]


def starts(day, minutes):
    count = (midnight(day + DAY) - midnight(day)) // timedelta(minutes=minutes)
    return [midnight(day) + timedelta(minutes=minutes * at) for at in range(count)]


def wall(instant):
    return instant.astimezone(EASTERN).replace(tzinfo=None)


def in_order(day, minutes=60):
    return {f"{start.astimezone(EASTERN):%H:%M %Z}": at for at, start in enumerate(starts(day, minutes), 1)}


def listed(layout, day, minutes, values=range(1, 101)):
    """A day's readings by the local clock, with no offsets."""
    length, minute = timedelta(minutes=minutes), timedelta(minutes=1)
    header, line = {
        "table": ("meter,minutes,start,kw", lambda at: f"A,{minutes},{wall(at)}"),
        "starts": ("start,kW", wall),
        "ends as shown": ("end,kW", lambda at: wall(at + length)),
        "ends as added": ("end,kW", lambda at: wall(at) + length),
        "last minutes": (
            "date,start time,end time,kW",
            lambda at: f"{wall(at):%F,%R},{wall(at) + length - minute:%R}",
        ),
        "both ends": ("start,end,kW", lambda at: f"{wall(at)},{wall(at + length)}"),
    }[layout]
    return "\n".join(
        [header, *(f"{line(at)},{kw}" for at, kw in zip(starts(day, minutes), values, strict=False))]
    )


@pytest.mark.parametrize(
    "layout", ["table", "starts", "ends as shown", "ends as added", "last minutes", "both ends"]
)
@pytest.mark.parametrize(
    ("day", "minutes", "count"), [(SPRING, 15, 92), (SPRING, 60, 23), (AUTUMN, 15, 100), (AUTUMN, 60, 25)]
)
def test_the_order_of_rows_settles_a_day_of_local_times(layout, day, minutes, count):
    parsed = read(listed(layout, day, minutes))
    assert loads(parsed) == in_order(day, minutes)
    assert parsed.tables["readings"]["minutes"].to_list() == [minutes] * count


def test_newest_first_is_an_order_too():
    header, *rows = listed("starts", AUTUMN, 15).splitlines()
    assert loads(read("\n".join([header, *reversed(rows)]))) == in_order(AUTUMN, 15)


@pytest.mark.parametrize(
    "text",
    [
        hour_sheet(AUTUMN, range(24)),
        "DATE,START TIME,END TIME,USAGE (kWh)\n"
        + "".join(f"{AUTUMN},{h}:00,{h}:59,{h}\n" for h in range(24)),
    ],
    ids=["sheet", "export"],
)
def test_an_autumn_day_of_24_values_has_a_gap_where_the_hour_repeats(text):
    parsed = read(text)
    assert loads(parsed) == {"00:00 EDT": 0} | {f"{hour:02}:00 EST": hour for hour in range(2, 24)}
    assert "gap" in said(parsed.findings)


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, "", *range(3, 24)],
        [1, 2, 0, *range(3, 24)],
        [1, "", *range(2, 24)],
        [*range(1, 24), ""],
        range(1, 24),
    ],
)
def test_a_spring_sheet_may_leave_any_usual_column_unused(values):
    assert loads(read(hour_sheet(SPRING, values))) == in_order(SPRING)


def test_a_value_for_the_skipped_hour_is_left_out_with_a_finding():
    parsed = read(hour_sheet(SPRING, [1, 2, 99, *range(3, 24)]))
    assert (loads(parsed), "clock_change" in codes(parsed.findings)) == (in_order(SPRING), True)


def test_the_meaning_of_he25_is_asked_for_and_then_followed():
    assert "--he25" in refusal(hour_sheet(AUTUMN, range(1, 26))).message
    assert loads(read(hour_sheet(AUTUMN, range(1, 26)), he25="last")) == in_order(AUTUMN)
    assert loads(read(hour_sheet(AUTUMN, [1, 2, *range(4, 26), 3]), he25="repeated")) == in_order(AUTUMN)


@pytest.mark.parametrize("repeat", ["HE2*", "HE2", "H2DST", "HE02X"])
def test_a_column_for_the_repeated_hour_needs_no_option(repeat):
    assert loads(read(hour_sheet(AUTUMN, range(1, 26), [*HOURS[:2], repeat, *HOURS[2:]]))) == in_order(AUTUMN)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (AUTUMN, range(1, 26)),
        (AUTUMN, [1, 2, *range(2, 25)]),
        (SPRING, [1, 2, *range(4, 25)]),
        (SPRING, [1, *range(3, 25)]),
        (SPRING, range(1, 24)),
    ],
)
def test_a_list_of_numbered_hours_is_read_as_a_sheet_is(day, hours):
    text = "Date,Hour ending,kWh\n" + "".join(f"{day},{hour},{kw}\n" for kw, hour in enumerate(hours, 1))
    assert loads(read(text, he25="last")) == in_order(day)


def test_an_ordinary_day_has_no_25th_hour():
    assert len(loads(read(hour_sheet("7/18/2028", [*range(24), ""])))) == 24
    assert "24 hours" in said(read(hour_sheet("7/18/2028", range(25))).rejected)


@pytest.mark.parametrize("form", ["clean", "sheet", "last minutes"])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_a_dispatch_across_a_clock_change_is_settled_hour_by_elapsed_hour(tmp_path, day, form):
    """The site owes 1,000 kW, and draws 100 kW more in each hour of the day than in the one before."""
    hours, values = starts(day, 60), range(100, 2600, 100)
    readings = {
        "clean": READINGS
        + "".join(f"A,{at.isoformat()},60,{kw}\n" for at, kw in zip(hours, values, strict=False)),
        "sheet": hour_sheet(day, values[: len(hours)]),
        "last minutes": listed("last minutes", day, 15, [kw for kw in values for _ in range(4)]),
    }
    files = {
        "A": readings[form],
        "parameters": "delivery_year,area,net_cone,clearing_price,winter_factor\n2028/2029,RTO,360,300,1",
        "resources": "resource,type,area\nDR,demand,BGE",
        "commitments": "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\n"
        "DR,S,6/1/28,5/31/29,1,1,1",
        "registrations": "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,"
        "winter_peak_kw,winter_kw\nR,DR,A,fsl,1000,1,0,1000,0",
        "dispatches": f"area,start,end\nBGE,{day} 00:00,{day} 04:00",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    arguments = ["settle", str(tmp_path), "--out", str(tmp_path / "out"), "--he25", "last"]
    CliRunner().invoke(build_app(), arguments, catch_exceptions=False)

    rows = list(csv.DictReader((tmp_path / "out" / "performance.csv").read_text().splitlines()))
    intervals = starts(day, 5)[: 36 if day == SPRING else 60]
    assert [row["start"] for row in rows] == [at.astimezone(EASTERN).isoformat() for at in intervals]
    # 360 × 365 / 360 is $365 for each MW and interval, and half of that outside a PAI.
    charges = [f"{18.25 * (at // 12 + 1):.2f}" for at in range(len(intervals))]
    assert [row["charge"] for row in rows] == charges
