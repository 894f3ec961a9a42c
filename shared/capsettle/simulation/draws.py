"""Seeded draws that give the same bytes everywhere.

Only `Random.random` is promised to be stable across Python versions, and Polars promises nothing
of its hashes, so everything is built from that one method and plain arithmetic.
"""

from random import Random

import polars as pl

_PRIME = 2**31 - 1


def uniform(seed: int, purpose: str, count: int) -> pl.Series:
    """Draws from [0, 1). Each purpose has its own stream, so a new one disturbs no other."""
    draw = Random(f"{seed}:{purpose}").random
    return pl.Series(purpose, [draw() for _ in range(count)], pl.Float64)


def integer_keys(seed: int, purpose: str, count: int) -> pl.Series:
    return (uniform(seed, purpose, count) * _PRIME).cast(pl.Int64)


def jitter(size: float) -> pl.Expr:
    """A factor within 1 ± size, from `meter_key` and `time_key`, which avoids a draw for each reading."""
    unit = pl.col("meter_key") * pl.col("time_key") % _PRIME / _PRIME
    return 1 + size * (2 * unit - 1)


def nth(options: tuple[str, ...] | tuple[int, ...], position: pl.Expr) -> pl.Expr:
    """The option at a position, going round again past the last."""
    return (position % len(options)).replace_strict(dict(enumerate(options)))


def pick(options: tuple[str, ...] | tuple[int, ...], draw: pl.Expr) -> pl.Expr:
    return nth(options, (draw * len(options)).cast(pl.Int64))
