"""What belongs to a participant: a meter belongs to the sellers of its resource."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.rules.case import Case
from capsettle.rules.meters import meter_routes

PUBLIC_TABLES = frozenset({"parameters", "published", "actions", "prices"})


def meter_owners(case: Case) -> pl.DataFrame:
    """Each `meter`, with each `sender` that sells a resource it feeds."""
    sellers = case.commitments.select("resource", sender="seller").unique()
    return meter_routes(case).join(sellers, on="resource").select("meter", "sender").unique()


def counted(readings: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """The newest version of each reading from an operator or an owner of its meter. The rest are only held."""
    from_operator = pl.col("sender") == OPERATOR_SENDER
    from_owner = readings.filter(~from_operator).join(owners, on=["meter", "sender"], how="semi")
    rows = pl.concat([readings.filter(from_operator), from_owner])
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
        return rows.filter(pl.col("resource").is_in(resources))
    if "meter" in rows.columns:
        meters = meter_routes(case).filter(pl.col("resource").is_in(resources))["meter"]
        return rows.filter(pl.col("meter").is_in(meters.implode()))
    if "registration" in rows.columns:
        own = case.registrations.filter(pl.col("resource").is_in(resources))["registration"]
        return rows.filter(pl.col("registration").is_null() | pl.col("registration").is_in(own.implode()))
    return rows.clear()
