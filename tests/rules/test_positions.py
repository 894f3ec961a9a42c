import polars as pl
import pytest

from capsettle.rules.positions import map_runs, once_per_run

RUNS = {
    "none": [],
    "one row": [7],
    "short": [7, 7, None, None, 3, 7, 4, 4],
    "long": [*[7] * 3000, *[5] * 1500, None, 3, *[7] * 2000],
}


@pytest.mark.parametrize("values", RUNS.values(), ids=RUNS)
def test_converting_each_run_once_is_converting_every_row(values):
    in_two_pieces = pl.concat(pl.Series("n", part, pl.Int64) for part in (values[:5], values[5:]))
    doubled = map_runs(in_two_pieces, lambda some: some * 2)
    assert doubled.name == "n"
    assert doubled.to_list() == [value and value * 2 for value in values]


def test_a_value_that_comes_back_begins_a_new_run():
    assert once_per_run(pl.Series([7, 7, 3, 7, 4, 4])).to_list() == [7, 3, 7, 4]
