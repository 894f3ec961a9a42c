"""Typed columns to the text that PostgreSQL and JSON hold, and back, with no loss."""

import polars as pl


def as_text(rows: pl.DataFrame) -> pl.DataFrame:
    """Decimals without trailing zeros, and instants in UTC. Other columns are left as they are."""

    def written(column: pl.Series) -> pl.Series:
        if isinstance(column.dtype, pl.Decimal) and column.dtype.scale:
            return column.cast(pl.String).str.strip_chars_end("0").str.strip_chars_end(".")
        if isinstance(column.dtype, pl.Datetime):
            times = column.unique().drop_nulls()
            texts = times.dt.strftime("%Y-%m-%d %H:%M:%S%.f+00")
            return column.replace_strict(times, texts, default=None, return_dtype=pl.String)
        return column

    return pl.DataFrame([written(column) for column in rows])


def from_text(texts: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    def read(name: str, dtype: pl.DataType) -> pl.Expr:
        column = pl.col(name)
        if isinstance(dtype, pl.Datetime):
            return column.str.to_datetime("%Y-%m-%d %H:%M:%S%.f+00", time_unit="us", time_zone="UTC")
        if dtype == pl.Date:
            return column.str.to_date("%Y-%m-%d")
        if dtype == pl.Boolean:
            return column.str.starts_with("t")
        return column.cast(dtype)

    return texts.select(read(name, dtype) for name, dtype in schema.items())
