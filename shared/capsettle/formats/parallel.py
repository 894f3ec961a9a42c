"""A parallel `map`. Polars releases the GIL while it calculates, so threads are enough."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

# Each item in progress costs memory, and Polars itself spreads most steps over any further cores.
_THREADS = 2
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def parallel_map(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Results are in the items' order. Each call has its own threads, so calls may be nested."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(function, items))
