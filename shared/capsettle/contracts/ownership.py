"""Whose readings count: an operator's, and those of the sellers of a resource that the meter feeds."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.messages.metering import SOURCE_CLEARED
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import day_of, in_force
from capsettle.rules.case import Case
from capsettle.rules.frames.grid import has_sources
from capsettle.rules.kinds import TELEMETRY, UTILITY
from capsettle.rules.measure.loads import IS_TELEMETRY, READING_KEY
from capsettle.rules.portfolio.meters import meter_routes


def meter_owners(case: Case) -> pl.DataFrame:
    """Each `meter`, with each `sender` that sells a resource it feeds, from `first_day` through `last_day`.

    `shared` marks a meter with more than one: it has joint owners, or has moved between providers.
    """
    sellers = case.commitments.select("resource", "first_day", "last_day", sender="seller").unique()
    registered = case.registrations.select("meter", "resource", since="first_day", through="last_day")
    return (
        meter_routes(case)
        .join(registered, on=["meter", "resource"], how="left")
        .join(sellers, on="resource")
        .select(
            "meter",
            "sender",
            first_day=pl.max_horizontal("first_day", "since"),
            last_day=pl.min_horizontal("last_day", "through"),
            shared=pl.col("sender").n_unique().over("meter") > 1,
        )
    )


def owned(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The readings of meters that belong to their `sender`.

    A provider may send a site's history from before its own time, but not the days that were another's.
    """
    rows = readings.join(owners, on=["meter", "sender"], how="semi")
    shared = owners.filter("shared").rename({"sender": "owner"})
    if shared.is_empty() or rows.is_empty():
        return rows
    dated, key = rows.with_columns(_day=day_of(pl.col("start"))), ["meter", "sender", "_day"]
    of_others = (
        dated.join(shared, on="meter", how="semi")
        .select(key)
        .unique()
        .join(shared, on="meter")
        .filter(in_force(pl.col("_day")))
        .group_by(key)
        .agg(own=(pl.col("owner") == pl.col("sender")).any())
        .filter(~pl.col("own"))
    )
    return dated.join(of_others, on=key, how="anti").drop("_day")


def authorised(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The readings from an operator or an owner of their meter. The rest are stored, but do not count."""
    from_operator = pl.col("sender") == OPERATOR_SENDER
    others = readings.filter(~from_operator)
    if others.is_empty():
        return readings
    return pl.concat([readings.filter(from_operator), owned(others, owners)])


def counted(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The newest authorised version of each reading, with the source that it ranks as."""
    return newest(authorised(readings, owners))


def newest(versions: pl.DataFrame) -> pl.DataFrame:
    """The newest of each reading's versions. It ranks as `utility` if any of them says so."""
    if not has_sources(versions):
        if versions.select(READINGS.key).hash_rows().n_unique() == versions.height:
            return versions
        return versions.sort("version", "submission").unique(READINGS.key, keep="last")
    if versions.select(READINGS.full_key).hash_rows().n_unique() == versions.height:
        return versions.with_columns(pl.col("source").replace(SOURCE_CLEARED, None))

    def last_marked(source: str) -> pl.Expr:
        return pl.when(source=source).then("submission").max().over(READING_KEY)

    is_utility = last_marked(UTILITY) > last_marked(SOURCE_CLEARED).fill_null(-1)
    source = pl.when("is_telemetry").then(pl.lit(TELEMETRY)).when(is_utility).then(pl.lit(UTILITY))
    return (
        versions.sort("version", "submission")
        .with_columns(IS_TELEMETRY)
        .with_columns(source=source)
        .unique(READING_KEY, keep="last")
        .select(versions.columns)
    )
