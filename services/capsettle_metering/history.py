"""The stored readings that a caller may see: each version, with who sent it and when."""

from datetime import datetime

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.messages.metering import SOURCE_CLEARED, VERSIONED_READINGS
from capsettle.contracts.ownership import authorised, counted, meter_owners
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import HOUR, INSTANT, Window
from capsettle.rules.measure.loads import IS_TELEMETRY
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.store import receipts
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_metering import store
from capsettle_metering.store import SLOT, STORED_READINGS

READING_VERSIONS = pl.Schema(
    {
        **{name: dtype for name, dtype in VERSIONED_READINGS.items() if name not in ("submission", "source")},
        "submission": pl.String(),  # the sender's id for it
        "author": pl.String(),
        "received": INSTANT,
        "counts": pl.Boolean(),  # this is the version that settlement ranks against other readings
        "source": pl.String(),  # where it counts, the source that it ranks as
    }
)
_MAX_ROWS = 1_000_000


def visible_versions(
    tx: Transaction,
    reference: Reference,
    participant: str | None,
    meter: str | None,
    start: datetime,
    end: datetime,
) -> pl.DataFrame:
    """`READING_VERSIONS` that the participant may see; all of them if there is no participant."""
    owners = reference.derived(meter_owners)
    rows = _load_span(tx, _meters_to_load(owners, participant, meter), start, end)
    counting = counted(rows, owners).select(*SLOT, "ordinal", counts=True, ranks_as="source")
    if participant:
        from_others = authorised(rows, owners).filter(pl.col("sender") != participant)
        visible = READINGS.visible_rows(from_others, reference.case, participant)
        rows = pl.concat([rows.filter(sender=participant), visible])
    submissions = receipts.authors(tx, rows["submission"].unique().to_list())
    # A joint owner sees the other owner's readings, but not who sent them.
    may_see_sender = pl.col("sender").is_in([participant, OPERATOR_SENDER]) if participant else pl.lit(True)
    return (
        rows.rename({"submission": "number"})
        .join(submissions, on="number", how="left")
        .join(counting, on=[*SLOT, "ordinal"], how="left")
        .with_columns(pl.when(may_see_sender).then(pl.col("sender", "author", "submission")))
        .with_columns(pl.col("sender").replace(OPERATOR_SENDER, None), pl.col("counts").fill_null(False))
        .with_columns(source=pl.coalesce("ranks_as", pl.col("source").replace(SOURCE_CLEARED, None)))
        .sort(*SLOT, IS_TELEMETRY, "version", "number")
        .select(READING_VERSIONS.names())
    )


def _meters_to_load(owners: pl.DataFrame, participant: str | None, meter: str | None) -> pl.Series | None:
    """`None` is every meter."""
    if meter is not None:
        return pl.Series([meter])
    return owners.filter(sender=participant)["meter"].unique() if participant else None


def _load_span(tx: Transaction, meters: pl.Series | None, start: datetime, end: datetime) -> pl.DataFrame:
    """A day at a time, so that too large a request is refused before all of it is loaded."""
    days, rows_left = [STORED_READINGS.to_frame()], _MAX_ROWS
    for day in store.partition_days(tx):
        if hours := [hour for hour in Window.of_day(day).hours() if start - HOUR < hour < end]:
            rows = store.load_readings(tx, hours, meters, (start, end), limit=rows_left + 1)
            if rows.height > rows_left:
                raise RefusedError(
                    422, f"that is over {_MAX_ROWS:,} readings; name a meter, or a shorter time"
                )
            days.append(rows)
            rows_left -= rows.height
    return pl.concat(days).filter(pl.col("start") < end)
