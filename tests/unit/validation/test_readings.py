from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from capsettle.contracts.tables import READINGS
from capsettle.validation.readings import quality_findings
from tests.unit.formats.files import codes, said

MIDNIGHT = datetime(2028, 7, 18, 4, tzinfo=UTC)
USUAL = [500 + at % 7 for at in range(48)]
SITES = pl.DataFrame({"meter": ["A", "B"], "plc_kw": [600, 600]})


def series(values, meter="A", minutes=30, **more):
    starts = [MIDNIGHT + timedelta(minutes=minutes * at) for at in range(len(values))]
    rows = pl.DataFrame({"start": starts, "kw": pl.Series(values, dtype=pl.Float64)})
    return READINGS.conform(rows.with_columns(meter=pl.lit(meter), minutes=minutes, **more))


def findings(*frames):
    return quality_findings(pl.concat(frames).sample(fraction=1, shuffle=True, seed=1), SITES)


@pytest.mark.parametrize(
    "values",
    [USUAL, [*USUAL[:28], *[3] * 11, *USUAL[39:]], [1, 2] * 22 + [500, 501, 502, 503], [500]],
    ids=["an ordinary day", "curtailment for under six hours", "a plant that starts", "one reading"],
)
def test_sound_readings_give_no_finding(values):
    assert findings(series(values), series(USUAL, "B")) == []


@pytest.mark.parametrize(
    ("values", "code", "words"),
    [
        (
            [*USUAL[:4], None, None, *USUAL[6:]],
            "gap",
            "from 2028-07-18T02:00:00-04:00 to 2028-07-18T03:00:00-04:00",
        ),
        ([*USUAL[:3], *[77.5] * 12, *USUAL[15:]], "flat_line", "77.5 kW for 6 hours from 2028-07-18T01:30"),
        ([*USUAL[:20], 9000, *USUAL[21:]], "spike", "9,000 kW at 2028-07-18T10:00"),
        ([kw * 1000 for kw in USUAL], "unit_suspect", "in W?"),
        ([kw / 1000 for kw in USUAL], "unit_suspect", "in MW?"),
        ([500_000], "unit_suspect", "500,000 kW against a PLC of 600 kW"),
    ],
)
def test_what_deserves_a_second_look_is_named_once_with_its_evidence(values, code, words):
    (found,) = findings(series(values), series(USUAL[: len(values)], "B"))
    assert (found.code, found.subject) == (code, "A")
    assert words in found.message


def test_estimates_are_counted():
    found = findings(series(USUAL, estimated=pl.int_range(pl.len()) >= 45))
    assert codes(found) == {"estimated"}
    assert "3 readings in all" in said(found)


def test_a_spike_that_has_been_corrected_is_no_finding():
    assert findings(series([*USUAL[:20], 9000, *USUAL[21:]], version=1), series(USUAL, version=2)) == []


def test_a_change_of_interval_is_no_gap():
    assert findings(series(USUAL[:2], minutes=60), series(USUAL, minutes=15).slice(8)) == []


def test_a_fleet_with_one_fault_gives_a_bounded_number_of_findings():
    found = findings(*(series([1, None, 2], f"M{number}") for number in range(50)))
    assert (len(found), found[-1].message.endswith("(and 30 more like it)")) == (20, True)


@pytest.mark.parametrize(("intervals", "found"), [(71, set()), (72, {"flat_line"})])
def test_five_minute_readings_are_flat_after_six_hours_wherever_they_begin(intervals, found):
    usual = [500 + at % 7 for at in range(144)]
    for first in (1, 12, 35):
        values = [*usual[:first], *[77.5] * intervals, *usual[first + intervals :]]
        assert codes(findings(series(values, minutes=5), series(usual, "B", minutes=5))) == found
