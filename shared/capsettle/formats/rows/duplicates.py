"""Rows with the same key: identical ones count once, and different ones are a conflict, never a sum."""

from collections.abc import Mapping

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.tables import READINGS
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.rules.kinds import TEST
from capsettle.validation.reporting import Row, plain_time, printable

# These say how a value was obtained, so rows that differ only in them do not conflict.
_INCIDENTAL = ("received", "estimated", "version")
_MOST_BITS_PER_ROW = 64


def adds_up(table: Table) -> bool:
    """Whether equal rows are separate amounts, as two purchases of 10 MW are."""
    return table.many and any(column.name.endswith("_mw") for column in table.columns)


def without_duplicates(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if not table.many:
        return _one_row_per_fact(rows, table, source)
    is_first = pl.struct(table.schema.names()).is_first_distinct() | is_rejected(rows)
    if not adds_up(table):
        return rows.filter(is_first)
    message = "repeats an earlier row; both count, since such rows add up"
    source.note_rows(rows.filter(~is_first), "repeated_row", None, message)
    return rows


def _one_row_per_fact(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if isinstance(rows.schema.get("meter"), pl.Categorical) and _readings_are_distinct(rows):
        return rows
    is_keyed_apart = table.keyed_apart is not None and rows[table.keyed_apart[0]].is_not_null().any()
    key = table.full_key if is_keyed_apart else [pl.col(name) for name in table.key]
    if "version" in table.schema and rows["version"].null_count() < rows.height:
        key.append(pl.col("version").fill_null(1))
    hashes = rows.select(key).hash_rows()
    if hashes.n_unique() == rows.height:
        return rows
    suspect = hashes.is_duplicated() & ~rows.select(is_rejected(rows)).to_series()
    rows = rows.with_row_index("_place")
    repeated = rows.filter(suspect).with_columns(_fact=pl.struct(key).rank("dense"))
    values = [name for name in table.schema if name not in (*table.key, *_INCIDENTAL)]
    if not values:
        return rows.unique(table.key, keep="first", maintain_order=True)
    if table.name == READINGS.name:
        # A load and its comparison load may come in separate rows, and only one of them may say `utility`.
        repeated = repeated.with_columns(pl.col(values).fill_null(pl.col(values).max().over("_fact")))
    repeated = repeated.with_columns(_differs=pl.struct(values) != pl.struct(values).first().over("_fact"))
    repeated = repeated.filter(pl.col("_fact").is_first_distinct() | pl.col("_differs"))
    repeated = reject_conflicts(repeated, table, source)
    both = pl.concat([rows.filter(~suspect), repeated.drop("_fact", "_differs")], how="diagonal")
    return both.sort("_place").drop("_place")


def _readings_are_distinct(rows: pl.DataFrame) -> bool:
    """A quick proof that no reading is repeated. False means only that there is no proof.

    Each meter, start and version maps to one bit of a bitmap, and the set bits are counted. That takes a
    third of the time of hashing.
    """
    shortest = rows["minutes"].min()
    if REJECTED in rows.columns or not isinstance(shortest, int):
        return False
    step = shortest * 60 * 10**6
    bit, bits = pl.lit(0, pl.Int64), 1
    for name, unit in (("meter", 1), ("start", step), ("version", 1)):
        # A blank version is 1.
        number = pl.col(name).to_physical().fill_null(1)
        least, most = rows.select(least=number.min(), most=number.max()).row(0)
        bit += (number.cast(pl.Int64) - least) // unit * bits
        bits *= (most - least) // unit + 1
    if bits > min(_MOST_BITS_PER_ROW * rows.height, 2**31):
        return False
    own = rows.lazy().select(bit.cast(pl.UInt32)).collect().to_series()
    return pl.repeat(False, bits, eager=True).scatter(own, True).sum() == rows.height


def reject_conflicts(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """Reject all rows of each `_fact` that has a row marked `_differs`. Each message names a rival row."""
    if not rows["_differs"].any():
        return rows
    place = pl.struct(name for name in ("file", "row") if name in rows.columns)
    first, first_differing = place.first().over("_fact"), place.filter("_differs").first().over("_fact")
    other = pl.when("_differs").then(first).otherwise(first_differing)

    def message(row: Row) -> str:
        there = row["_other"]
        where = ", ".join(filter(None, [there.get("file"), f"row {there['row']}"]))
        hint = (
            "; neither is used, so give the right row a higher version" if "version" in table.schema else ""
        )
        return f"conflicts with {where}, which has other values for {describe_key(row, table)}{hint}"

    in_conflict = pl.col("_differs").any().over("_fact")
    return source.reject(rows.with_columns(_other=other), in_conflict, "conflict", None, message).drop(
        "_other"
    )


def describe_key(row: Row, table: Table) -> str:
    """A row's key as text for a message."""
    parts = {name: row[name] for name in table.key if row[name] is not None}
    return ", ".join(
        f"{name} {plain_time(value) if hasattr(value, 'tzinfo') else printable(value)}"
        for name, value in parts.items()
    )


def merge_files(parts: Mapping[str, pl.DataFrame], table: Table, source: Source) -> pl.DataFrame:
    """Join several files' rows into one table with a `file` column. They must agree wherever keys match."""
    files = pl.Enum(list(parts))
    rows = pl.concat(part.with_columns(file=pl.lit(name, files)) for name, part in parts.items())
    if len(parts) == 1:
        return rows
    if not table.many:
        return without_duplicates(rows, table, source)
    key, file = list(table.fact_identity.parts), pl.col("file")
    if "end" in table.schema:
        # The same posting may be saved while open and again after it has ended. Prefer the ended copy.
        is_closed = pl.col("end").is_not_null()
        # A test and a real dispatch are never copies of each other.
        same = [*key, pl.col("kind").eq_missing(TEST)] if "kind" in table.schema else key
        rows = rows.filter(is_closed.any().over(*same, file) | ~is_closed.any().over(same))
    rows = rows.with_columns(_content=pl.struct(table.schema.names()).hash().sum().over(*key, file))
    differs = pl.col("_content") != pl.col("_content").first().over(key)
    rows = rows.with_columns(_fact=pl.struct(key).hash(), _differs=differs)
    rows = reject_conflicts(rows.filter((file == file.first().over(key)) | differs), table, source)
    return rows.drop("_content", "_fact", "_differs")
