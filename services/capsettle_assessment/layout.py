"""Which shard measures what."""

from collections.abc import Collection, Iterator

import polars as pl

from capsettle.contracts.shards import SHARDS, routes
from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import part_of
from capsettle.runtime.store.facts import Reference

_SITE_INTERVALS_AT_ONCE = 150_000  # bounds a worker's memory, however large the fleet


class Layout:
    """Use it through `Reference.derived`, so that it is worked out once for each state of the registry."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.routes = routes(case)
        self.prd_shards = frozenset(self.routes.filter("whole_day")["shard"])
        self._sizes = dict(self.routes["shard"].value_counts().iter_rows())
        self._resources = self.routes.select("resource", "group", "shard").unique()
        self._parts: dict[frozenset[int], Case] = {}

    @staticmethod
    def of(reference: Reference) -> "Layout":
        return reference.derived(Layout)

    def shards_of(self, resources: pl.Series) -> set[int]:
        return set(self._resources.filter(pl.col("resource").is_in(resources.implode()))["shard"])

    def shards_regrouped_since(self, earlier: "Layout") -> set[int]:
        """Those that a resource has left or joined, as one does when a substitution ties it to another."""
        both = self._resources.join(earlier._resources, on="resource", suffix="_before")
        moved = both.filter(pl.col("group") != pl.col("group_before"))
        return {*moved["shard"], *moved["shard_before"]}

    def with_shard(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(self._resources.select("resource", "shard"), on="resource")

    def part(self, shards: Collection[int]) -> Case:
        """The registry, cut to these shards. An event asks for the same ones again and again."""
        wanted = frozenset(shards)
        if wanted not in self._parts:
            if sum(map(len, self._parts)) + len(wanted) > 2 * SHARDS:
                self._parts = {}
            groups = self._resources.filter(pl.col("shard").is_in(list(wanted)))["group"].unique()
            self._parts[wanted] = part_of(self._case, groups.to_list())
        return self._parts[wanted]

    def in_portions(self, shards: Collection[int], intervals: int) -> Iterator[list[int]]:
        portion: list[int] = []
        size = 0
        for shard in sorted(shards):
            more = self._sizes.get(shard, 0) * intervals
            if portion and size + more > _SITE_INTERVALS_AT_ONCE:
                yield portion
                portion, size = [], 0
            portion.append(shard)
            size += more
        yield portion
