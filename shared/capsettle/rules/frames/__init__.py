"""Tools for working on large Polars frames. Nothing here is tariff."""

import polars as pl


def stack(frames: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """Concatenate the frames, with only the schema's columns. No frames give an empty one."""
    return pl.concat([schema.to_frame(), *(frame.select(schema.names()) for frame in frames)])
