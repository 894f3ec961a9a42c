"""What is a participant's own: the resources that it sells, and the meters that feed them."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.rules.calendar import day_of, in_force
from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import meter_routes

PUBLIC_TABLES = frozenset({"parameters", "published", "actions", "prices", "winter_peak_days"})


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


def owned(readings: pl.DataFrame, owners: pl.DataFrame, by: str = "sender") -> pl.DataFrame:
    """The readings of meters that belong to the participant in column `by`.

    A provider has a site's history from before its own time, but not the days that were another's.
    """
    owners = owners.rename({"sender": by})
    rows = readings.join(owners, on=["meter", by], how="semi")
    shared = owners.filter("shared").rename({by: "owner"})
    if shared.is_empty() or rows.is_empty():
        return rows
    dated, key = rows.with_columns(_day=day_of(pl.col("start"))), ["meter", by, "_day"]
    anothers = (
        dated.join(shared, on="meter", how="semi")
        .select(key)
        .unique()
        .join(shared, on="meter")
        .filter(in_force(pl.col("_day")))
        .group_by(key)
        .agg(own=(pl.col("owner") == pl.col(by)).any())
        .filter(~pl.col("own"))
    )
    return dated.join(anothers, on=key, how="anti").drop("_day")


def authorised(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The readings from an operator or an owner of their meter. The rest are only held."""
    from_operator = pl.col("sender") == OPERATOR_SENDER
    others = readings.filter(~from_operator)
    if others.is_empty():
        return readings
    return pl.concat([readings.filter(from_operator), owned(others, owners)])


def counted(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The newest authorised version of each reading."""
    rows = authorised(readings, owners)
    if rows.select("meter", "start", "minutes").hash_rows().n_unique() == rows.height:
        return rows
    return rows.sort("version", "submission").unique(["meter", "start", "minutes"], keep="last")


def visible(rows: pl.DataFrame, case: Case, participant: str | None) -> pl.DataFrame:
    """The rows that a participant may see; all of them for `None`. Rows that name no owner are hidden."""
    if participant is None:
        return rows
    for column in ("seller", "participant", "lse"):
        if column in rows.columns:
            return rows.filter(pl.col(column) == participant)
    resources = case.commitments.filter(seller=participant)["resource"].implode()
    if "resource" in rows.columns:
        return _not_anothers(rows.filter(pl.col("resource").is_in(resources)), case, participant)
    if "meter" in rows.columns:
        meters = meter_routes(case).filter(pl.col("resource").is_in(resources))["meter"]
        return rows.filter(pl.col("meter").is_in(meters.implode()))
    if "registration" in rows.columns:
        own = case.registrations.filter(pl.col("resource").is_in(resources))["registration"]
        return rows.filter(pl.col("registration").is_null() | pl.col("registration").is_in(own.implode()))
    return rows.clear()


def _not_anothers(rows: pl.DataFrame, case: Case, participant: str) -> pl.DataFrame:
    """Without the rows that lie wholly outside its own days on a resource, and reach into another's."""
    sellers = case.commitments.filter(pl.col("seller").n_unique().over("resource") > 1)
    dated = [name for name in ("start", "end", "first_day", "last_day") if name in rows.columns]
    if sellers.is_empty() or not dated:
        return rows
    first, last = (day_of(pl.col(n)) if n in ("start", "end") else pl.col(n) for n in (dated[0], dated[-1]))
    apart = (last < pl.col("_from")) | (first > pl.col("_through"))
    key = ["resource", *dated]
    anothers = (
        rows.select(key)
        .unique()
        .join(sellers.select("resource", "seller", _from="first_day", _through="last_day"), on="resource")
        .filter(~apart.fill_null(False))
        .group_by(key)
        .agg(own=(pl.col("seller") == participant).any())
        .filter(~pl.col("own"))
    )
    return rows.join(anothers, on=key, how="anti", nulls_equal=True, maintain_order="left")
