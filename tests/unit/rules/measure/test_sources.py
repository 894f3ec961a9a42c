"""Readings ranked by source, in a case folder."""

import shutil

import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.formats.results import result_tables
from capsettle.rules.calendar import Window
from capsettle.rules.explain.books import CaseBooks
from capsettle.rules.measure import loads
from capsettle.rules.settlement import settle
from tests.support.paths import CASES

FORMATS = CASES.parents[1] / "examples" / "formats"
HEADER = "meter,start,minutes,kw,source,version\n"
METER = "PACKET-M"


def series(kw, minutes, source="", version="", without=()):
    starts = (minute for minute in range(0, 60, minutes) if minute not in without)
    return "".join(
        f"{METER},2028-07-18T14:{at:02}:00-04:00,{minutes},{kw},{source},{version}\n" for at in starts
    )


@pytest.fixture(params=[False, True], ids=["plain", "compact"])
def load(request, tmp_path):
    def load(*rows):
        shutil.copytree(CASES / "sources", tmp_path, dirs_exist_ok=True)
        (tmp_path / "readings.csv").write_text(HEADER + "".join(rows))
        return read_case(tmp_path, compact=request.param)

    return load


def messages(loaded, code):
    return [finding.message for finding in loaded.findings if finding.code == code]


@pytest.mark.parametrize(
    ("rows", "kw", "source"),
    [
        ([series(1200, 1, "telemetry"), series(1600, 15, "utility")], 1600, "utility"),
        ([series(1200, 5, "telemetry", 9), series(1600, 5)], 1600, None),
        ([series(1200, 5), series(1600, 60, "utility")], 1600, "utility"),
        # Three quarters of an hour give no load, and are not averaged with another source's fourth.
        ([series(1200, 15, "telemetry"), series(1600, 15, "utility", without=[45])], 1200, "telemetry"),
        ([series(1200, 1), series(1600, 15, "utility"), series(1700, 15, "", 2)], 1700, "utility"),
        ([series(1200, 1), series(1600, 15), series(1600, 15, "utility")], 1600, "utility"),
        (
            [series(1200, 15, "telemetry"), series(1600, 15, "utility"), series("", 15, "", 2)],
            1200,
            "telemetry",
        ),
        ([series(1200, 1, "telemetry", without=[7, 8])], 1200, "telemetry"),
    ],
)
def test_the_highest_source_that_gives_a_load_is_used(load, rows, kw, source):
    sites = settle(load(*rows).case, "portfolio", with_sites=True).sites.filter(meter=METER)
    assert sites.select("load_kw", "source").rows() == [(kw, source)] * 12


@pytest.mark.parametrize(
    ("source", "lost", "flags"),
    [
        ("telemetry", [7], "telemetry;partial_telemetry"),
        ("telemetry", [6, 7, 8], "missing_data"),
        ("utility", [7], "missing_data"),
        ("", [7], "missing_data"),
    ],
)
def test_only_telemetry_may_lose_a_minute_or_two(load, source, lost, flags):
    case = load(series(1200, 1, source, without=lost)).case
    rows = settle(case, "portfolio").performance.filter(resource="PACKET").sort("start")
    assert rows["flags"][1] == flags
    hour = Window.of_hour(rows["start"][0])
    is_complete = not loads.incomplete_meters(case.readings, case.registrations["meter"].tail(1), hour)
    assert is_complete == (flags != "missing_data")


def test_results_have_the_new_columns_only_with_sources(load):
    for source, has_columns in (("", False), ("telemetry", True)):
        tables = result_tables(settle(load(series(1200, 5, source)).case, "portfolio", with_sites=True))
        assert ("telemetry_mw" in tables["performance"].columns) == has_columns
        assert ("source" in tables["sites"].columns) == has_columns


def test_a_baselines_hour_never_mixes_sources(load):
    first_half, second_half = range(0, 30, 5), range(30, 60, 5)
    halves = [series(1000, 5, "utility", without=second_half), series(2000, 5, without=first_half)]
    assert loads.by_hour(load(*halves).case.readings).is_empty()
    assert loads.by_hour(load(*halves, series(3000, 60, "telemetry")).case.readings)["kw"].to_list() == [3000]


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        (
            [series(1200, 1, "telemetry"), series(1600, 15, "utility")],
            "a higher source gives the load, with 1,600",
        ),
        ([series(1200, 5), series(1600, 60)], "shorter readings cover the same time, with 1,200"),
        (
            [series(1200, 5, "utility"), series(1600, 5, "", 2)],
            "a higher version replaces the value, with 1,600",
        ),
        ([series(1200, 5), series(1200, 60)], None),
        ([series(1200, 5, without=[30]), series(1600, 60)], None),  # the hour's reading fills the gap
    ],
)
def test_a_reading_that_does_not_count_is_a_finding_if_it_differs(load, rows, why):
    found = messages(load(*rows), "overlapping_readings")
    assert [why in message for message in found] == ([True] if why else [])


@pytest.mark.parametrize(("telemetry_kw", "count"), [(1050, 0), (1051, 1), (949, 1)])
def test_sources_over_five_percent_apart_are_a_finding(load, telemetry_kw, count):
    loaded = load(series(telemetry_kw, 1, "telemetry"), series(1000, 15, "utility"))
    assert len(messages(loaded, "sources_differ")) == count


def test_an_explanation_names_the_source():
    case = read_case(CASES / "sources").case

    def note(resource, interval):
        start = case.readings["start"][5 * interval]
        workings = CaseBooks(case, "portfolio").workings(start, resource)
        return next(loads.load_steps(workings.sites.row(0, named=True), workings.readings, "")).note

    assert note("FILLED", 0) == (
        "The interval's average. From the utility: 1400 kW from 14:00 for 5 min. This outranks telemetry."
    )
    assert note("FILLED", 6).endswith(
        "From telemetry: 1440 kW from 14:30 for 5 min. No higher source gives a load here."
    )
    assert "the mean of the others" in note("PACKET", 2)


def test_a_generators_output_is_ranked_too(tmp_path):
    shutil.copytree(CASES / "generation", tmp_path, dirs_exist_ok=True)
    plain = settle(read_case(tmp_path).case, "market").performance.sort("start", "resource", "seller")
    case = read_case(tmp_path, options=ReadOptions(source="telemetry")).case
    rows = settle(case, "market").performance.sort("start", "resource", "seller")
    assert rows["charge_cents"].equals(plain["charge_cents"])
    metered = rows.filter(rows["flags"].str.contains("telemetry"), type="generation")
    assert metered.height
    assert metered["telemetry_mw"].equals(metered["expected_mw"])
    start, resource = metered.select("start", "resource").row(0)
    readings = CaseBooks(case, "market").workings(start, resource).readings
    assert loads.describe_output(readings, start).startswith("From telemetry: ")


@pytest.mark.parametrize(
    ("name", "option", "source"),
    [
        *((name, None, "utility") for name in ("green-button.xml", "dr-hub-daily.xml", "power-meter.xml")),
        *((name, None, "utility") for name in ("hour-ending.csv", "utility-export.csv")),
        ("time-and-value.csv", None, None),
        ("time-and-value.csv", "telemetry", "telemetry"),
        ("time-and-value.csv", "utility", "utility"),
        ("green-button.xml", "telemetry", "utility"),
    ],
)
def test_a_reader_marks_its_source(name, option, source):
    parsed = read_file(FORMATS / name, name, ReadOptions(source=option))
    assert set(parsed.tables["readings"]["source"]) == {source}
    assert ("source_kept" in {each.code for each in parsed.findings}) == (option not in (None, source))


def test_the_option_fills_only_blank_sources():
    text = HEADER + series(1, 60, "utility") + series(1, 30)
    rows = read_file(text.encode(), "readings.csv", ReadOptions(source="telemetry")).tables["readings"]
    assert rows["source"].to_list() == ["utility", "telemetry", "telemetry"]


def test_a_source_column_of_the_senders_own_is_ignored_but_a_misspelling_is_refused(load):
    loaded = load(series(1200, 5, "AMI"))
    assert loaded.case.readings["source"].null_count() == 12
    assert "never utility or telemetry" in messages(loaded, "unknown_column")[0]
    with pytest.raises(InputError, match="'telemtry' is not one of utility, telemetry"):
        load(series(1200, 60, "telemtry"), series(1200, 5, "utility"))
