"""Assessment's stored batches of readings, and its measurements."""

from datetime import UTC, datetime

import polars as pl
import pytest
from psycopg.adapt import PyFormat, Transformer
from psycopg.pq import Format

from capsettle.contracts.frames import fitted
from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.contracts.messages.results import WORST_SITES
from capsettle.contracts.shards import SHARDS
from capsettle.rules.calendar import DAY, HOUR, INTERVAL, Window
from capsettle.rules.measure.measurement import TOTALS
from capsettle_assessment import store
from capsettle_assessment.tables import reading_batches

START = datetime(2028, 7, 18, 18, tzinfo=UTC)
NEXT = START + INTERVAL


@pytest.fixture
def tx(new_pipeline):
    runtime = new_pipeline(services=["assessment"]).stack.services["assessment"]
    with runtime.database.transaction() as transaction:
        yield transaction


def insert(tx, meter, start=START, minutes=5, shard=0, whole_day=False):
    rows = fitted(pl.DataFrame({"meter": meter, "start": start, "minutes": minutes}), VERSIONED_READINGS)
    return store.insert_readings(tx, start.replace(minute=0), shard, rows, whole_day=whole_day)


def test_many_small_batches_are_merged_and_no_reading_is_lost(tx):
    meters = [f"M-{number:02}" for number in range(61)]
    for meter in [*meters, meters[0]]:
        insert(tx, meter)
    insert(tx, "PRD", whole_day=True)

    store.compact_readings(tx, START, [0])

    assert len(tx.execute(reading_batches.select()).all()) == 2
    assert sorted(store.load_hour_readings(tx, START, [0])["meter"]) == [*meters, "PRD"]
    assert store.hours_with_prd_readings(tx) == [START]


def test_an_interval_is_loaded_alone_unless_one_of_its_meters_also_has_an_hourly_reading(tx):
    assert insert(tx, "hourly", minutes=60) == {None}
    assert insert(tx, "hourly", NEXT) == {NEXT}
    insert(tx, "fine"), insert(tx, "fine", NEXT)

    needed = store.load_interval_readings(tx, START, [0], [START])

    assert sorted(needed.select("meter", "start").rows()) == [
        ("fine", START),
        ("hourly", START),
        ("hourly", NEXT),
    ]
    assert store.load_interval_readings(tx, START, [0], [NEXT]) is None


def test_a_prd_day_leaves_out_a_shard_that_lacks_an_hour(tx):
    day = Window.of_day(START.date())
    for hour in day.hours():
        insert(tx, "complete", hour, shard=1, whole_day=True)
        insert(tx, "short", hour + DAY if hour == START else hour, shard=2, whole_day=True)

    assert store.load_prd_day_readings(tx, day, [1, 2])["meter"].to_list() == ["complete"] * 24


def test_saving_complete_meters_says_whether_they_changed(tx):
    day = START.date()
    changed = [store.save_complete_meters(tx, day, 3, meters) for meters in ([], ["A"], ["A"], ["A", "B"])]
    assert changed == [False, True, False, True]
    assert store.shards_with_complete_meters(tx, day, [2, 3]) == [3]

    assert store.save_complete_meters(tx, day, 3, [])
    assert store.shards_with_complete_meters(tx, day, [2, 3]) == []


def test_an_interval_is_fully_measured_once_every_shard_is_in(tx):
    totals = fitted(pl.DataFrame({"start": START, "resource": "DR"}), TOTALS).with_columns(shard=0)
    no_sites = WORST_SITES.to_frame().with_columns(shard=0).clear()
    cells = [store.Cell(START, shard) for shard in range(SHARDS)]

    assert store.save_measured(tx, cells[:-1], totals, no_sites, final=True) == {START}
    assert store.save_measured(tx, cells[:-1], totals, no_sites, final=True) == set()
    assert store.load_fully_measured(tx, [START]).final == {}
    assert store.load_totals(tx, START)["resource"].to_list() == ["DR"]

    store.save_measured(tx, cells[-1:], totals, no_sites, final=False)
    measured = store.load_fully_measured(tx, [START])
    assert (measured.final, measured.totals["resource"].to_list()) == ({START: False}, ["DR"])

    assert store.delete_measured_except(tx, Window(START, START + HOUR), [0], [NEXT]) == {START}
    assert store.load_totals(tx, START).is_empty()


def test_packed_frames_are_sent_in_binary(tx):
    packed = store._pack_cells(
        TOTALS.to_frame().with_columns(shard=0).clear(), [store.Cell(START, 0)], TOTALS
    )
    driver = Transformer(tx.connection.connection.driver_connection)
    assert driver.get_dumper(packed, PyFormat.AUTO).format == Format.BINARY
