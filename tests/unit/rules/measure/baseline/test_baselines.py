from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from capsettle.contracts.tables import TABLES, case_of
from capsettle.rules.calendar import DAY, EASTERN, HOUR, eastern_day, midnight
from capsettle.rules.events.declarations import declare
from capsettle.rules.measure.baseline import BASELINE_LOADS, BASELINE_REPORT, HISTORY_DAYS, baselines
from capsettle.rules.measure.baseline.day_types import nerc_holidays

WEDNESDAY = date(2028, 7, 19)


def at(day, hour):
    return (datetime(day.year, day.month, day.day, tzinfo=EASTERN) + hour * HOUR).astimezone(
        midnight(day).tzinfo
    )


def site(load, events, *, day=WEDNESDAY, method="cbl", history_days=30):
    """`load(day, hour)` is the hourly kW, or None for a gap; `events` are (day, from hour, to hour)."""
    starts = pl.datetime_range(
        midnight(day - history_days * DAY), midnight(day + DAY), "1h", closed="left", eager=True
    )
    readings = [(start, load(eastern_day(start), start.astimezone(EASTERN).hour)) for start in starts]
    terms = {"method": "gld", "plc_kw": 900, "loss_factor": 1, "summer_kw": 100, "baseline": method}
    rows = {
        "resources": [{"resource": "DR", "type": "demand", "area": "PECO"}],
        "registrations": [{"registration": "R", "resource": "DR", "meter": "M", **terms}],
        "dispatches": [{"area": "PECO", "start": at(on, a), "end": at(on, b)} for on, a, b in events],
        "readings": [
            {"meter": "M", "start": s, "minutes": 60, "kw": kw} for s, kw in readings if kw is not None
        ],
    }
    return case_of({name: TABLES[name].conform(pl.DataFrame(given)) for name, given in rows.items()})


def found(case, day=WEDNESDAY):
    result = baselines(case, declare(case.actions, case.dispatches), day)
    assert (result.loads.schema, result.report.schema) == (BASELINE_LOADS, BASELINE_REPORT)
    return result.loads["comparison_kw"].to_list(), result.report.row(0, named=True)


def by_day_of_month(afternoon, morning=None):
    def load(day, hour):
        return afternoon.get(day.day, 400) if hour >= 14 else (morning or {}).get((day.day, hour), 200)

    return load


AFTERNOON = [(WEDNESDAY, 14, 16)]


def test_a_weekday_is_the_highest_four_of_five_plus_the_mornings_difference():
    morning = {(19, 9): 999, (19, 10): 220, (19, 11): 230, (19, 12): 240, (19, 13): 0}
    load = by_day_of_month({18: 500, 17: 300, 14: 440, 13: 420, 12: 480, 11: 900}, morning)
    loads, report = found(site(load, AFTERNOON))
    assert loads == [460 + 30] * 24
    assert report["days_used"] == "2028-07-12 2028-07-13 2028-07-14 2028-07-18"
    assert (report["adjustment_kw"], report["reason"]) == (30, None)


def test_earlier_days_replace_event_days_low_days_and_days_with_gaps():
    load = by_day_of_month({17: 99, 14: None, 13: 401, 12: 402, 11: 403, 10: 399, 7: 404})
    _, report = found(site(load, [*AFTERNOON, (date(2028, 7, 18), 20, 21)]))
    assert report["days_used"] == "2028-07-07 2028-07-11 2028-07-12 2028-07-13"


@pytest.mark.parametrize(("kw", "expected"), [(100, 400), (99, 450)])
def test_a_day_is_low_only_under_a_quarter_of_the_others_mean(kw, expected):
    loads, _ = found(site(by_day_of_month({18: kw, 11: 600}), AFTERNOON))
    assert set(loads) == {expected}


def test_a_sunday_takes_two_of_three_sundays_and_holidays():
    sunday = date(2028, 7, 16)
    case = site(by_day_of_month({9: 300, 4: 500, 2: 600}), [(sunday, 14, 15)], day=sunday)
    loads, report = found(case, sunday)
    assert (set(loads), report["days_used"]) == ({550}, "2028-07-02 2028-07-04")


def test_holidays_move_off_a_sunday_but_not_off_a_saturday():
    days = [(1, 1), (5, 30), (7, 4), (9, 5), (11, 24), (12, 26)]
    assert nerc_holidays(2022) == {date(2022, *day) for day in days}


@pytest.mark.parametrize(
    ("load", "reason"),
    [
        (lambda day, _: 400 if day >= date(2028, 7, 13) else None, "too_few_like_days"),
        (lambda day, _: 400 if not date(2028, 6, 3) < day < date(2028, 7, 13) else None, "too_few_like_days"),
        (lambda day, hour: None if (day, hour) == (WEDNESDAY, 11) else 400, "no_data_around_event"),
        (lambda *_: None, "too_few_like_days"),
    ],
)
def test_too_little_history_gives_no_baseline(load, reason):
    loads, report = found(site(load, AFTERNOON, history_days=60))
    assert (loads, report["reason"]) == ([], reason)


def test_an_event_past_midnight_is_adjusted_from_before_it_began():
    tuesday = WEDNESDAY - DAY

    def load(day, hour):
        return 0 if at(tuesday, 21) <= at(day, hour) else 450 if day == tuesday else 400

    loads, report = found(site(load, [(tuesday, 21, 26)]))
    assert loads == [450] * 24
    assert "2028-07-18" not in report["days_used"]


@pytest.mark.parametrize(("day", "intervals"), [(date(2028, 11, 5), 60), (date(2029, 3, 11), 36)])
def test_hours_follow_the_clock_on_the_days_it_changes(day, intervals):
    loads, _ = found(site(lambda _, hour: 100 + hour, [(day, 0, 4)], day=day), day)
    assert (len(loads), loads[0], loads[-1]) == (intervals, 100, 103)


def test_same_day_is_the_mean_of_three_hours_before_and_two_after():
    loads, report = found(site(lambda _, hour: hour * 10, AFTERNOON, method="same_day"))
    assert loads == [(100 + 110 + 120 + 170 + 180) / 5] * 24
    assert (report["method"], report["adjustment_kw"]) == ("same_day", None)


def test_same_day_waits_for_the_hours_after_and_needs_three_hours_in_the_day():
    waiting = site(lambda _, hour: 400 if hour < 18 else None, AFTERNOON, method="same_day")
    all_day = site(lambda *_: 400, [(WEDNESDAY, 2, 22)], method="same_day")
    assert found(waiting)[1]["reason"] == "no_data_around_event"
    assert found(all_day)[1]["reason"] == "too_few_hours_in_day"


@pytest.mark.parametrize(("kw", "days", "passes"), [(400, 40, True), (399, 40, False), (400, 29, None)])
def test_the_error_is_relative_to_the_mean_load_and_judged_on_enough_days(kw, days, passes):
    case = site(
        lambda _, hour: 500 if 10 <= hour < 19 else kw, AFTERNOON, method="same_day", history_days=days
    )
    _, report = found(case)
    assert report["rrmse"] == Decimal(500 - kw) / 500
    assert (report["rrmse_days"], report["rrmse_passes"]) == (days, passes)


def test_nothing_before_the_stated_history_matters():
    case = site(lambda day, hour: 100 + day.toordinal() * (hour + 7) % 53, AFTERNOON, history_days=130)
    recent = case.readings.filter(pl.col("start") >= midnight(WEDNESDAY - timedelta(HISTORY_DAYS)))
    assert found(replace(case, readings=recent)) == found(case)
    assert found(case)[1]["rrmse_days"] == 60


@pytest.mark.parametrize(("method", "events"), [(None, AFTERNOON), ("cbl", [(WEDNESDAY - DAY, 14, 16)])])
def test_a_site_that_did_not_opt_in_or_was_not_called_gets_nothing(method, events):
    case = site(lambda *_: 400, events, method=method, history_days=10)
    result = baselines(case, declare(case.actions, case.dispatches), WEDNESDAY)
    assert result.loads.is_empty()
    assert result.report.is_empty()


@pytest.mark.parametrize(
    ("file", "minutes", "day", "method", "rrmse", "days"),
    [
        ("lbnl_loadshape_15min_kw_2013.csv", 15, date(2013, 9, 26), "cbl", "0.2788", 36),
        ("lbnl_loadshape_15min_kw_2013.csv", 15, date(2013, 9, 26), "same_day", "0.5832", 47),
        ("kwlabs_school_hourly_2018.csv", 60, date(2018, 9, 26), "cbl", "0.2849", 60),
        ("kwlabs_school_hourly_2018.csv", 60, date(2018, 9, 26), "same_day", "0.7298", 60),
        ("kwlabs_school_hourly_2018.csv", 60, date(2018, 2, 28), "cbl", "0.6012", 47),
        ("kwlabs_school_hourly_2018.csv", 60, date(2018, 2, 28), "same_day", "0.6789", 58),
    ],
)
def test_the_documented_errors_on_measured_loads(shared_dir, file, minutes, day, method, rrmse, days):
    path = shared_dir / "samples" / "load" / file
    text = pl.read_csv(path, has_header=False, new_columns=["time", "kw"], infer_schema=False)
    clock = pl.col("time").str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False)
    readings = text.select(
        start=clock.dt.replace_time_zone(EASTERN.key, ambiguous="null", non_existent="null"),
        kw=pl.col("kw").cast(pl.Decimal(38, 9), strict=False),
        meter=pl.lit("M"),
        minutes=minutes,
    )
    case = site(lambda *_: None, [(day, 14, 18)], day=day, method=method, history_days=0)
    _, report = found(replace(case, readings=TABLES["readings"].conform(readings.drop_nulls())), day)
    assert (report["rrmse"], report["rrmse_days"]) == (Decimal(rrmse), days)
