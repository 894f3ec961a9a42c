"""Tools for working on large Polars frames. Nothing here is tariff."""

import polars as pl


def stack(frames: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """The frames' rows in one, with just the schema's columns; there need not be any."""
    return pl.concat([schema.to_frame(), *(frame.select(schema.names()) for frame in frames)])
