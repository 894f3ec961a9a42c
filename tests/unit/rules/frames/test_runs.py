import polars as pl
import pytest

from capsettle.rules.frames.runs import map_runs, without_long_runs

RUNS = {
    "none": [],
    "one row": [7],
    "short": [7, 7, None, None, 3, 7, 4, 4] * 200,
    "long only in the middle": [*range(1, 600), *[7] * 1200, *range(1, 600)],
    "long": [*[7] * 3000, *[None] * 1500, 3, *[7] * 2000],
}


@pytest.mark.parametrize("values", RUNS.values(), ids=RUNS)
def test_working_run_by_run_changes_nothing(values):
    in_two_pieces = pl.concat(pl.Series("n", part, pl.Int64) for part in (values[:5], values[5:]))
    doubled = map_runs(in_two_pieces, lambda some: some * 2)
    assert doubled.name == "n"
    assert doubled.to_list() == [value and value * 2 for value in values]
    assert set(without_long_runs(in_two_pieces)) == set(values)


def test_a_long_run_counts_once():
    assert without_long_runs(pl.Series(RUNS["long"])).to_list() == [7, None, 3, 7]
