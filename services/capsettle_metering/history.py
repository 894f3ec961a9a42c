"""The record of readings as a person may see it: each version, with who sent it and when."""

from datetime import datetime

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.ownership import authorised, counted, meter_owners
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import HOUR, Window
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.store import receipts
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_metering import partitions, record

_MOST_ROWS = 1_000_000


def versions(
    tx: Transaction,
    reference: Reference,
    viewer: str | None,
    meter: str | None,
    start: datetime,
    end: datetime,
) -> pl.DataFrame:
    """`counts` marks the version of each reading that settlement uses."""
    owners = reference.derived(meter_owners)
    rows = _stored(tx, _meters(owners, viewer, meter), start, end)
    standing = counted(rows, owners).select(*record.KEY, "ordinal", counts=True)
    if viewer:
        others = authorised(rows, owners).filter(pl.col("sender") != viewer)
        rows = pl.concat([rows.filter(sender=viewer), READINGS.visible_rows(others, reference.case, viewer)])
    submissions = receipts.authors(tx, rows["submission"].unique().to_list())
    # A joint owner sees the other's readings, but not whose they are.
    may_know = pl.col("sender").is_in([viewer, OPERATOR_SENDER]) if viewer else pl.lit(True)
    return (
        rows.rename({"submission": "number"})
        .join(submissions, on="number", how="left")
        .join(standing, on=[*record.KEY, "ordinal"], how="left")
        .with_columns(pl.when(may_know).then(pl.col("sender", "author", "submission")))
        .with_columns(pl.col("sender").replace(OPERATOR_SENDER, None), pl.col("counts").fill_null(False))
        .sort(*record.KEY, "version", "number")
        .drop("number", "ordinal")
    )


def _meters(owners: pl.DataFrame, viewer: str | None, meter: str | None) -> pl.Series | None:
    if meter is not None:
        return pl.Series([meter])
    return owners.filter(sender=viewer)["meter"].unique() if viewer else None


def _stored(tx: Transaction, meters: pl.Series | None, start: datetime, end: datetime) -> pl.DataFrame:
    found, room = [record.STORED.to_frame()], _MOST_ROWS
    for day in partitions.days_held(tx):
        if hours := [hour for hour in Window.of_day(day).hours() if start - HOUR < hour < end]:
            found.append(record.read(tx, hours, meters, (start, end), limit=room + 1))
            if (room := room - found[-1].height) < 0:
                raise RefusedError(
                    422, f"that is over {_MOST_ROWS:,} readings; name a meter, or a shorter time"
                )
    return pl.concat(found).filter(pl.col("start") < end)
