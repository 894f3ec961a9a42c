"""Work side by side. Polars lets go of the interpreter while it calculates, so threads are enough."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

# Each piece in hand costs memory, and Polars spreads most steps over further cores by itself.
_AT_ONCE = 2
_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def parallel_map(work: Callable[[_Piece], _Result], pieces: Sequence[_Piece]) -> list[_Result]:
    """As `map`. Each call has its own threads, so `work` may call this too."""
    if len(pieces) < 2:
        return list(map(work, pieces))
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(work, pieces))
