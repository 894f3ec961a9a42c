"""Whether a row is a site's load, its comparison load, or something else."""

import polars as pl

from capsettle.formats.readers.meters.common.units import without_non_load
from capsettle.formats.source import Source

TYPE_HEADINGS = ("type", "datatype", "readingtype", "direction", "flowdirection", "flow")
_COMPARISON = r"^gld|compar|^(sameday|similarday|regression|profile)$"
_OTHER = r"gen$|generat|addback|reduction|cbl|baseline|gas|water|steam|kva|receiv|export|lmp|price|cost"


def with_load_types(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Add `is_comparison` from a `type` column, and leave out what is neither kind of load."""
    if "type" not in rows.columns:
        return rows
    kind = pl.col("type").str.to_lowercase().str.replace_all(r"[\W_]", "")
    rows = without_non_load(rows, kind.str.contains(_OTHER), "type", source)
    return rows.with_columns(is_comparison=kind.str.contains(_COMPARISON).fill_null(False))
