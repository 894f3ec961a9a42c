"""Which shard measures each resource and meter."""

from collections.abc import Collection, Iterator

import polars as pl

from capsettle.contracts.shards import SHARDS, meter_shards
from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import part_of
from capsettle.runtime.store.facts import Reference

_SITE_INTERVALS_AT_ONCE = 150_000  # bounds a worker's memory, however large the fleet
_MAX_CACHED_SHARDS = 2 * SHARDS  # caps the cache at twice the registry's size


class Layout:
    """Get it with `Layout.of`, which builds it once for each state of the registry.

    Resources that must be measured together form a `group`, and a group lies in one shard.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self.routes = meter_shards(case)
        self.prd_shards = frozenset(self.routes.filter("whole_day")["shard"])
        self._site_counts = dict(self.routes["shard"].value_counts().iter_rows())
        self._resources = self.routes.select("resource", "group", "shard").unique()
        self._cases: dict[frozenset[int], Case] = {}

    @staticmethod
    def of(reference: Reference) -> "Layout":
        return reference.derived(Layout)

    def shards_of(self, resources: pl.Series) -> set[int]:
        return set(self._resources.filter(pl.col("resource").is_in(resources.implode()))["shard"])

    def shards_regrouped_since(self, earlier: "Layout") -> set[int]:
        """The shards that a resource has left or joined, as when a substitution ties it to another."""
        both = self._resources.join(earlier._resources, on="resource", suffix="_before")
        moved = both.filter(pl.col("group") != pl.col("group_before"))
        return {*moved["shard"], *moved["shard_before"]}

    def with_shard(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(self._resources.select("resource", "shard"), on="resource")

    def case_of(self, shards: Collection[int]) -> Case:
        """The registry's rows for these shards. Cached, since each burst of an event needs the same ones."""
        wanted = frozenset(shards)
        if wanted not in self._cases:
            if sum(map(len, self._cases)) + len(wanted) > _MAX_CACHED_SHARDS:
                self._cases = {}
            groups = self._resources.filter(pl.col("shard").is_in(list(wanted)))["group"].unique()
            self._cases[wanted] = part_of(self._case, groups.to_list())
        return self._cases[wanted]

    def chunks(self, shards: Collection[int], intervals: int) -> Iterator[list[int]]:
        """The shards, in lists that are small enough to measure at once over this many intervals."""
        chunk: list[int] = []
        chunk_size = 0
        for shard in sorted(shards):
            size = self._site_counts.get(shard, 0) * intervals
            if chunk and chunk_size + size > _SITE_INTERVALS_AT_ONCE:
                yield chunk
                chunk, chunk_size = [], 0
            chunk.append(shard)
            chunk_size += size
        if chunk:
            yield chunk
