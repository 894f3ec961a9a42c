"""Each meter's latest reading, which shows its load before a dispatch and how often it reports."""

from datetime import datetime
from typing import cast

import polars as pl

from capsettle.contracts.ownership import counted, meter_owners
from capsettle.rules.measure.loads import IS_TELEMETRY
from capsettle_alerting.evaluation.check import Context
from capsettle_alerting.store import readings


def load_latest_readings(context: Context) -> pl.DataFrame:
    """A row for each meter. Of two readings that start together, telemetry loses, and then the longer."""
    owners = context.runtime.facts.reference(context.tx).derived(meter_owners)
    return _latest(counted(_merge_batches(context), owners), ["meter"])


def compact_readings(context: Context) -> bool:
    """Stops batches from piling up while no check needs them. It changes no alert."""
    _merge_batches(context)
    return False


def _merge_batches(context: Context) -> pl.DataFrame:
    """Reduce the stored batches to each meter's latest reading from each sender, and return those.

    Senders stay apart, since a change in the registry can change whose readings count.
    """
    tx, now = context.tx, context.now
    tx.lock("readings")
    merged = readings.load_merged(tx)
    while readings.has_unmerged(tx, now):
        claimed = readings.claim_unmerged(tx, now)
        has_begun = pl.col("start") < now
        merged = _latest(pl.concat([merged, claimed.filter(has_begun)]), ["meter", "sender"])
        readings.replace_merged(tx, merged, now)
        if (future := claimed.filter(~has_begun)).height:
            readings.insert_unmerged(tx, future, merge_after=cast(datetime, future["start"].min()))
    return merged


def _latest(rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    ranked = rows.sort("start", ~IS_TELEMETRY, -pl.col("minutes"), "version", "submission")
    return ranked.unique(by, keep="last")
