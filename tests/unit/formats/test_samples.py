"""Files that other people wrote, kept beside the checkout."""

from decimal import Decimal

import pytest

from tests.unit.formats.files import codes, lines, loads, read, said


@pytest.fixture
def sample(shared_dir):
    def parsed(pattern):
        (path,) = (shared_dir / "samples").glob(pattern)
        return read(path.read_bytes(), path.name)

    return parsed


@pytest.mark.parametrize(
    ("name", "count", "minutes", "kwh"), [("15min", 1340, 15, "1397.734"), ("hourly", 721, 60, "2213.81")]
)
def test_green_button_feeds_keep_every_watt_hour(sample, name, count, minutes, kwh):
    rows = sample(f"green-button/energyos_{name}*").tables["readings"]
    assert (rows["start"].n_unique(), set(rows["minutes"])) == (count, {minutes})
    assert rows["kw"].sum() * minutes / 60 == Decimal(kwh)


def test_a_gas_meter_gives_no_readings_and_says_why(sample):
    parsed = sample("green-button/seed_*")
    assert lines(parsed) == []
    assert "gas" in parsed.findings[0].message


def test_a_drill_declares_nothing_and_an_alert_keeps_its_regions(sample):
    assert lines(sample("postings/drill.xml")) == []
    assert sample("postings/alert*").tables["actions"]["area"].to_list() == ["DOM", "MAAC"]


def test_a_building_without_a_header_has_743_missing_readings(sample):
    parsed = sample("load/lbnl_*")
    assert (len(lines(parsed)), parsed.blank_rows) == (57 * 96 - 743, 743)
    assert lines(parsed)[0].endswith(",2013-08-01T00:00:00-04:00,15,5.168")


def test_a_school_loses_its_blanks_and_the_two_hours_that_its_clock_cannot_have_shown(sample):
    parsed = sample("load/kwlabs_*")
    assert len(lines(parsed)) == 8760 - 13 - 2
    assert "13 values are missing" in said(parsed.findings)
    assert "clock_change" in codes(parsed.findings)


def test_the_hour_ending_sheet_keeps_its_leading_zeros_and_its_gap(sample):
    parsed = sample("written/hour-ending*")
    found = loads(parsed)
    assert set(parsed.tables["readings"]["meter"]) == {"004417"}
    assert (len(found), found["14:00 EDT"], found["08:00 EDT"], "15:00 EDT" in found) == (
        23,
        210,
        1250,
        False,
    )


def test_the_utility_export_is_in_kw_with_its_estimate_marked(sample):
    rows = sample("written/utility*").tables["readings"].select("minutes", "kw", "estimated").rows()
    assert rows == [(15, 200, False), (15, 210, True), (15, -10, False)]


def test_data_miner_keeps_both_passes_of_the_repeated_hour(sample):
    assert lines(sample("written/data-miner*")) == [
        "900001,2028-11-05T01:05:00-04:00,41.5",
        "900001,2028-11-05T01:05:00-05:00,950",
    ]
