"""The quick ways through long columns give what the plain ways give."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capsettle.rules.frames import runs
from capsettle.rules.frames.lookup import gather

NAMES = st.sampled_from(["A", "B", "C", "D", "a name of more than twelve bytes", None])


@given(
    st.lists(NAMES, min_size=1, max_size=5),
    st.lists(st.tuples(st.integers(0, 25), st.lists(NAMES, max_size=2))),
)
def test_rounds_with_meters_missing_added_or_replaced_keep_every_name(one_round, changes):
    names = one_round * 5
    for at, instead in changes:
        names[at : at + 1] = instead
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(runs, "_LONG_RUN", 2)
        coded = runs.map_rounds(pl.Series("meter", names, pl.String), lambda some: some.cast(pl.Categorical))
    assert (coded.name, coded.dtype, coded.to_list()) == ("meter", pl.Categorical, names)


def test_a_repeated_round_is_converted_once():
    one_round, seen = [f"M-{meter}" for meter in range(600)], []

    def convert(some):
        seen.extend(some)
        return some.cast(pl.Categorical)

    runs.map_rounds(pl.Series([*one_round * 4, "other"]), convert)
    assert seen == [*one_round, "other"]


@given(st.lists(st.none() | st.integers(0, 11), max_size=8))
def test_a_column_in_chunks_gives_the_value_at_each_position(positions):
    chunks = [[10, 11, None, 13], [14], [], [15, 16, 17, None, 19, 20, 21]]
    values = pl.concat(pl.Series(chunk, dtype=pl.Int64) for chunk in chunks)
    wanted = [None if at is None else values[at] for at in positions]
    assert gather(values, pl.Series(positions, dtype=pl.UInt32)).to_list() == wanted
