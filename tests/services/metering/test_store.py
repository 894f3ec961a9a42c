"""Metering's stored readings, their partitions and the event hours."""

from datetime import UTC, datetime

import polars as pl
import pytest

from capsettle.contracts.frames import fitted
from capsettle.rules.calendar import DAY, HOUR
from capsettle_metering import store

START = datetime(2028, 7, 18, 18, tzinfo=UTC)
TODAY, TOMORROW = START.date(), START.date() + DAY


def readings(*meters_and_starts):
    common = {"minutes": 5, "kw": 1, "estimated": False, "version": 1, "sender": "CSP", "submission": 1}
    rows = [{**common, "meter": meter, "start": start, "ordinal": 1} for meter, start in meters_and_starts]
    return fitted(pl.DataFrame(rows), store.STORED_READINGS)


@pytest.fixture
def tx(new_pipeline):
    """Meters A and B have a reading at `START`, and B has another a day later."""
    runtime = new_pipeline(services=["metering"]).stack.services["metering"]
    with runtime.database.transaction() as transaction:
        store.create_missing_partitions(transaction, [TODAY, TOMORROW])
        store.insert_readings(transaction, readings(("A", START), ("B", START), ("B", START + DAY)))
        yield transaction


def test_one_reading_that_is_stored_already_keeps_the_whole_batch_out(tx):
    batch = readings(("A", START), ("C", START))
    assert not store.try_insert_readings(tx, batch)
    assert store.load_versions(tx, batch)["meter"].to_list() == ["A"]


def test_only_hours_with_a_reading_of_the_named_meters_are_found(tx):
    hours = [START + DAY, START + HOUR, START]
    assert store.hours_with_readings(tx, hours, None) == [START, START + DAY]
    assert store.hours_with_readings(tx, hours, ["A"]) == [START]
    assert store.hours_with_readings(tx, [], None) == []


def test_a_day_is_deleted_whole_or_except_for_some_meters(tx):
    assert store.delete_readings_except(tx, TODAY, ["B"]) == 1
    assert store.delete_readings_except(tx, TODAY, ["B"]) == 0
    store.drop_partition(tx, TOMORROW)

    assert store.partition_days(tx) == [TODAY]
    assert store.load_readings(tx, [START, START + DAY]).select("meter", "start").rows() == [("B", START)]


def test_an_hour_that_was_near_an_event_stays_so(tx):
    changed = [store.save_event_hours(tx, {START: near}) for near in (False, False, True, False)]
    assert changed == [[START], [], [START], []]
    assert store.load_event_hours(tx, [START, START + HOUR]).rows() == [(START, True)]
    assert store.all_event_hours(tx) == [START]
