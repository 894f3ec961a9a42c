"""How the measuring of sites is divided among workers."""

import zlib

import polars as pl

from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import meter_routes

# Stored readings and results are filed by shard, so changing this needs a migration.
SHARDS = 16


def meter_shards(case: Case) -> pl.DataFrame:
    """`meter_routes`, with the `shard` that measures each group of resources."""
    found = meter_routes(case)
    groups = found["group"].unique()
    # Polars' own hash may change between versions.
    shards = pl.Series("shard", [zlib.crc32(group.encode()) % SHARDS for group in groups], pl.Int64)
    return found.join(pl.DataFrame([groups, shards]), on="group")
