"""Each meter's latest reading: how it stands in a lead time, and how often it reports."""

import polars as pl

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.contracts.ownership import counted, meter_owners
from capsettle_alerting.reviews.asking import Moment, Review

_WAITING = "EXISTS (SELECT FROM readings WHERE NOT merged AND hour < :now)"
# A few megabytes at a time, or a backlog of hours would have to fit in memory.
_TAKE_SOME = """
    DELETE FROM readings WHERE ctid IN (
        SELECT ctid FROM (
            SELECT ctid, sum(octet_length(rows)) OVER (ORDER BY hour, ctid) - octet_length(rows) AS before
            FROM readings WHERE NOT merged AND hour < %(now)s
        ) AS sized WHERE before < 4000000
    ) RETURNING rows
"""
_KEEP = "INSERT INTO readings VALUES (%(hour)s, %(merged)s, %(rows)b) RETURNING true"


def latest(at: Moment) -> pl.DataFrame:
    """A row for each meter, from the readings that count. Of two that start together, the finer wins."""
    owners = at.runtime.facts.reference(at.tx).derived(meter_owners)
    return _newest(counted(_merged(at), owners), ["meter"])


def _newest(readings: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    ranked = readings.sort(
        "start", "minutes", "version", "submission", descending=[False, True, False, False]
    )
    return ranked.unique(by, keep="last")


def _merged(at: Moment) -> pl.DataFrame:
    """Each sender's is kept, since whose readings count can change."""
    at.tx.lock("readings")
    newest = _rows(at.tx.blobs("SELECT rows FROM readings WHERE merged"))
    while at.tx.execute(f"SELECT {_WAITING}", now=at.now).scalar_one():
        taken = _rows(at.tx.blobs(_TAKE_SOME, now=at.now))
        has_begun = pl.col("start") < at.now
        newest = _newest(pl.concat([newest, taken.filter(has_begun)]), ["meter", "sender"])
        at.tx.execute("DELETE FROM readings WHERE merged")
        at.tx.blobs(_KEEP, hour=at.now, merged=True, rows=pack(newest))
        if (early := taken.filter(~has_begun)).height:
            at.tx.blobs(_KEEP, hour=early["start"].min(), merged=False, rows=pack(early))
    return newest


def _rows(blobs: list[tuple[bytes]]) -> pl.DataFrame:
    return unpack_all((rows for (rows,) in blobs), VERSIONED_READINGS)


def _tidy(at: Moment) -> bool:
    _merged(at)
    return False


REVIEW = Review(_tidy, _WAITING)
