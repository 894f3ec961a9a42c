"""The first stage: from a shard's readings to its resources' totals."""

import math
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

import polars as pl

from capsettle.contracts.frames import pack
from capsettle.contracts.messages.results import WORST_SITES, WORST_SITES_KEPT
from capsettle.contracts.shards import SHARDS
from capsettle.rules.measure import dr_tests as testing
from capsettle.rules.measure.measurement import TOTALS, Measured
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.store.work_queue import worker_count
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import batches, calls, marks
from capsettle_assessment.hours import Hour
from capsettle_assessment.layout import Layout

_KEEP = """
    INSERT INTO measured AS kept SELECT start, shard, %(final)s, totals, worst_sites
    FROM unnest(%(starts)s::timestamptz[], %(shards)s::smallint[], %(totals)b::bytea[], %(worst)b::bytea[])
        AS given (start, shard, totals, worst_sites)
    ON CONFLICT (start, shard) DO UPDATE
    SET final = excluded.final, totals = excluded.totals, worst_sites = excluded.worst_sites
    WHERE (kept.final, kept.totals, kept.worst_sites)
        <> (excluded.final, excluded.totals, excluded.worst_sites)
    RETURNING start
"""
_FORGET = """
    DELETE FROM measured WHERE start >= :start AND start < :end AND shard = ANY(:shards)
        AND start <> ALL(CAST(:declared AS timestamptz[])) RETURNING start
"""


def _measure(runtime: Runtime, tx: Transaction, batch: str, units: Changes) -> None:
    hour, reference = Hour.load(tx, datetime.fromisoformat(batch)), runtime.facts.reference(tx)
    window, every_shard = hour.window, list(map(int, units))
    batches.compact(tx, window.start, every_shard)
    no_longer = tx.execute(
        _FORGET, start=window.start, end=window.end, shards=every_shard, declared=list(hour.starts)
    )
    changed = set(no_longer.scalars())
    calls.forget_all_but(tx, window, every_shard, hour.starts)

    # Shards that differ only in which intervals changed go together: a call costs more than a few rows.
    alike: dict[bool, list[int]] = defaultdict(list)
    for unit, details in units.items():
        alike[marks.WHOLE_HOUR in details].append(int(unit))
    for whole_hour, shards in alike.items():
        named = {datetime.fromisoformat(key) for shard in shards for key in units[str(shard)] if key}
        starts = None if whole_hour else named
        for portion in Layout.of(reference).in_portions(shards, len(starts or hour.starts)):
            changed |= _measure_portion(tx, reference, hour, portion, starts) if hour.starts else set()
    marks.assess(tx, changed)


def _measure_portion(
    tx: Transaction, reference: Reference, hour: Hour, shards: list[int], only: set[datetime] | None
) -> set[datetime]:
    readings = None if only is None else batches.of_intervals(tx, hour.window.start, shards, only)
    starts = hour.starts if only is None or readings is None else hour.starts & only
    if not starts:
        return set()
    if readings is None:
        readings = batches.of_hour(tx, hour.window.start, shards)
    layout = Layout.of(reference)
    measured = hour.measure(tx, reference, layout.part(shards), shards, readings, starts)
    cells = [(start, shard) for start in sorted(starts) for shard in shards]
    kept = tx.blobs(
        _KEEP,
        final=hour.final,
        starts=[start for start, _ in cells],
        shards=[shard for _, shard in cells],
        totals=_packed(layout.with_shard(measured.totals).sort("kind", "resource"), cells, TOTALS),
        worst=_packed(layout.with_shard(worst_sites(measured)).sort(SITE_ORDER), cells, WORST_SITES),
    )
    called = layout.with_shard(testing.calls(measured.registrations)).sort("registration")
    calls.keep(tx, hour.window, cells, _packed(called, cells, testing.CALLS))
    return {start for (start,) in kept}


SITE_ORDER = ("resource", "registration", "meter")


def worst_sites(measured: Measured) -> pl.DataFrame:
    peers = ["start", "resource", "missing"]
    size_kw = pl.when("missing").then("nominated_kw").otherwise("short_kw").cast(pl.Float64)
    return (
        measured.site_detail()
        .filter(pl.col("missing") | (pl.col("short_kw") > 0))
        .sort(-size_kw, "registration", "meter")
        .with_columns(peers=pl.len().over(peers).cast(pl.Int64))
        .filter(pl.int_range(pl.len()).over(peers) < WORST_SITES_KEPT)
    )


def _packed(rows: pl.DataFrame, cells: Collection[tuple[datetime, int]], schema: pl.Schema) -> list[bytes]:
    parts = rows.select(*schema, "shard").partition_by("start", "shard", as_dict=True)
    return [pack(parts[cell].drop("shard")) if cell in parts else b"" for cell in cells]


MEASURING = Calculation(marks.MEASURE, _measure, max_parts=lambda _, tx: math.ceil(SHARDS / worker_count(tx)))
