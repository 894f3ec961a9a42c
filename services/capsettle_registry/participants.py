"""Participants. There is no table of them: one exists once a commitment, an obligation or a key names it."""

from collections.abc import Iterable

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.ownership import meter_owners
from capsettle.contracts.topics import intake_topic
from capsettle.runtime.store.facts import Reference

PARTICIPANTS = pl.Schema(
    {
        "participant": pl.String(),
        **dict.fromkeys(("resources", "meters", "obligations", "keys"), pl.Int64()),
        "topic": pl.String(),
    }
)


def summarise_participants(reference: Reference, keys: Iterable[Principal], namespace: str) -> pl.DataFrame:
    """`PARTICIPANTS`, in order of name."""
    case = reference.case
    owners_by_kind = {
        "resources": case.commitments.unique(["seller", "resource"])["seller"],
        "meters": reference.derived(meter_owners)["sender"],
        "obligations": case.obligations["lse"],
        "keys": pl.Series([key.participant for key in keys], dtype=pl.String).drop_nulls(),
    }
    owned = pl.concat(
        owners.to_frame("participant").with_columns(kind=pl.lit(kind))
        for kind, owners in owners_by_kind.items()
    )
    counts = ((pl.col("kind") == kind).sum().cast(pl.Int64).alias(kind) for kind in owners_by_kind)
    rows = owned.group_by("participant").agg(counts).sort("participant")
    topics = [f"{namespace}.{intake_topic(name)}" for name in rows["participant"]]
    return rows.with_columns(topic=pl.Series(topics, dtype=pl.String))
