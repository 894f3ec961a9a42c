"""Parsing a column by its distinct values, which are far fewer than its rows."""

from collections.abc import Callable

import polars as pl

from capsettle.rules.frames.lookup import distinct_values

_MISSING = ["", "nan", "n/a", "na", "#n/a", "null", "none", "-", "--", "—", "–"]


def is_blank(text: pl.Expr) -> pl.Expr:
    """Whether a cell is empty, or one of the marks that people and programs write for "no value"."""
    return text.str.strip_chars().str.to_lowercase().is_in(_MISSING).fill_null(True)


def possible_names(names: pl.Series) -> pl.Series:
    """The distinct names. A categorical column gives all its categories, which may include other files'
    names.
    """
    if isinstance(names.dtype, pl.Categorical):
        return names.dtype.categories.to_series().drop_nulls().alias(names.name)
    return distinct_values(names)


def map_distinct(texts: pl.Series, parse: Callable[[pl.Series], pl.Series]) -> pl.Series:
    distinct = distinct_values(texts)
    parsed = parse(distinct)
    if parsed.dtype == pl.String and parsed.equals(distinct):
        return texts
    if distinct.is_empty():
        return parsed.extend_constant(None, len(texts)).alias(texts.name)
    return parsed.gather(texts.cast(pl.Enum(distinct)).to_physical()).alias(texts.name)


def unreadable(texts: pl.Series, values: pl.Series) -> pl.Series:
    """A mask of the cells that are not blank but gave no value. If there are none, it is a single False."""
    if values.null_count() == texts.null_count():
        return pl.Series([False])
    failed = texts.zip_with(values.is_null(), pl.Series([None], dtype=pl.String))
    return map_distinct(failed, lambda text: pl.select(~is_blank(pl.lit(text))).to_series()).fill_null(False)
