"""A long file is read from disk in blocks. Here the blocks are tiny, and must change nothing."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capsettle.contracts.findings import InputError
from capsettle.formats import limits, recognition
from capsettle.formats.readers import clean_table
from capsettle.formats.reading import read_file
from tests.unit.formats.test_tables_as_saved import WAYS

HEADER = "meter,start,minutes,kw,received\n"
ROWS = [
    f"M-{meter},2028-07-18T14:{minute:02}:00-04:00,5,{meter}.{minute},2028-07-18T19:00:00Z\n"
    for minute in range(0, 60, 5)
    for meter in range(5)
]
CLEAN = HEADER + "".join(ROWS)


def late(row):
    return "".join([HEADER, *ROWS[:50], row, *ROWS[50:]])


ODDITIES = {
    "none": CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "an end-of-file mark": CLEAN.encode() + b"\x1a",
    "a column left blank": CLEAN.replace("2028-07-18T19:00:00Z", "").encode(),
    "a column blank at first": CLEAN.replace("2028-07-18T19:00:00Z", "", 40).encode(),
    "a block of empty lines": late("\n" * 1000).encode(),
    "a late quote": late('"M,9",2028-07-18T18:00:00Z,5,1,\n').encode(),
    "a late accent": late("Café,2028-07-18T18:00:00Z,5,1,\n").encode(),
    "a late accent from Windows": late("Café,2028-07-18T18:00:00Z,5,1,\n").encode("cp1252"),
    "a late NUL": late("M\0,2028-07-18T18:00:00Z,5,1,\n").encode(),
    "a late NUL in a number": late("M-9,2028-07-18T18:00:00Z,5,1\0,\n").encode(),
    "a late NUL in a time": late("M-9,2028-07-18T18:00:00Z,5,1,\0\n").encode(),
    "a late quoted name": late('"M-9",2028-07-18T18:00:00Z,5,1,\n').encode(),
    "a late quoted number": late('M-9,2028-07-18T18:00:00Z,5,"1",\n').encode(),
    "a late quoted time": late('M-9,"2028-07-18T18:00:00Z",5,1,""\n').encode(),
    "a late line break in quotes": late(
        '"M-8,2028-07-18T18:00:00Z,5,1,\nM-9",2028-07-18T18:00:00Z,5,1,\n'
    ).encode(),
    "a late local time": late("M-9,7/18/2028 14:00,5,1,\n").encode(),
    "a late local time of receipt": late("M-9,2028-07-18T18:00:00Z,5,1,7/18/2028 15:00\n").encode(),
    "a late bad time of receipt": late("M-9,2028-07-18T18:00:00Z,5,1,2028-13-18T19:00:00Z\n").encode(),
    "a longer reading from the same time": late(ROWS[0].replace(",5,", ",15,")).encode(),
    "a reading from years before": late(ROWS[0].replace("2028", "2020")).encode(),
    "a late bad number": late("M-9,2028-07-18T18:00:00Z,5,lots,\n").encode(),
    "a late time off the interval": late("M-9,2028-07-18T18:01:00Z,5,1,\n").encode(),
    "a late long row": late("M-9,2028-07-18T18:00:00Z,5,1,,2\n").encode(),
    "a late padded name": late(" M-9 ,2028-07-18T18:00:00Z,5,1,\n").encode(),
    "a late formula": late("=1+1,2028-07-18T18:00:00Z,5,1,\n").encode(),
    "a late blank name": late(",2028-07-18T18:00:00Z,5,1,\n").encode(),
    "a repeated row": late(ROWS[0]).encode(),
    "a conflicting row": late(ROWS[0].replace(",0.0,", ",7,")).encode(),
    "a repeated header": late(HEADER).encode(),
} | {way: save(CLEAN) for way, save in WAYS.items()}


@pytest.fixture
def in_blocks(monkeypatch, tmp_path):
    def read(data, **options):
        (path := tmp_path / "readings.csv").write_bytes(data)
        with monkeypatch.context() as patched:
            patched.setattr(recognition, "HEAD_BYTES", 300)
            patched.setattr(clean_table, "BLOCK_BYTES", 400)
            return read_file(path, path.name, **options)

    return read


def outcome(read, blank=()):
    try:
        parsed = read()
    except InputError as error:
        return error.problems
    rows = parsed.tables["readings"].with_columns(pl.lit(None).alias(name) for name in blank)
    return rows.rows(), parsed.findings, parsed.rejected


@pytest.mark.parametrize("compact", [False, True], ids=["whole", "compact"])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_blocks_give_the_rows_and_problems_of_the_tolerant_reader(in_blocks, monkeypatch, oddity, compact):
    data = ODDITIES[oddity]
    quick = outcome(lambda: in_blocks(data, compact=compact))
    monkeypatch.setattr("capsettle.formats.readers.case_table.clean_rows", lambda *_: None)
    assert quick == outcome(lambda: read_file(data, "readings.csv"), blank=["received"] if compact else [])


@pytest.mark.parametrize("oddity", ["none", "CRLF", "BOM", "a column blank at first"])
def test_a_clean_file_is_never_held_whole(in_blocks, monkeypatch, oddity):
    monkeypatch.setattr(recognition, "as_utf8", None)
    assert in_blocks(ODDITIES[oddity]).tables["readings"].height == len(ROWS)


def test_the_limit_on_rows_counts_every_block(in_blocks, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", len(ROWS) + 1)
    assert in_blocks(CLEAN.encode()).tables["readings"].height == len(ROWS)
    monkeypatch.setattr(limits, "ROWS", len(ROWS))
    assert [problem.code for problem in outcome(lambda: in_blocks(CLEAN.encode()))] == ["too_large"]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("AB"),
            st.sampled_from(["00", "15", "30"]),
            st.sampled_from([1, 5, 15]),
            st.sampled_from(["", "0", "1", "2"]),
            st.integers(1, 2),
        ),
        min_size=1,
        max_size=12,
    )
)
def test_compact_readings_repeat_and_conflict_as_whole_ones_do(readings):
    lines = (
        f"{meter},2028-07-18T18:{minute}:00Z,{rest[0]},{rest[1]},{rest[2]}\n"
        for meter, minute, *rest in readings
    )
    data = ("meter,start,minutes,version,kw\n" + "".join(lines)).encode()
    assert outcome(lambda: read_file(data, "readings.csv", compact=True)) == outcome(
        lambda: read_file(data, "readings.csv")
    )


@pytest.mark.parametrize("compact", [False, True], ids=["whole", "compact"])
@pytest.mark.parametrize(
    ("odd_row", "code", "column"),
    [
        ("X,2028-07-18T18:01:00Z,5,1,2028-07-18T19:00:00Z", "misaligned", "start"),
        ("X,2028-07-18T18:05:00Z,60,1,2028-07-18T19:00:00Z", "misaligned", "start"),
        ("X,2028-07-18T18:05:00Z,5,1,2028-02-30T19:00:00Z", "bad_time", "received"),
    ],
)
def test_one_wrong_row_is_found_inside_a_long_run_of_one_time(odd_row, code, column, compact):
    rows = [f"M-{meter},2028-07-18T18:05:00Z,5,1,2028-07-18T19:00:00Z" for meter in range(4000)]
    data = HEADER + "\n".join([*rows[:100], odd_row, *rows[100:]])
    parsed = read_file(data.encode(), "readings.csv", compact=compact)
    assert [(one.code, one.row, one.column) for one in parsed.rejected] == [(code, 102, column)]
    assert parsed.tables["readings"].height == len(rows)
