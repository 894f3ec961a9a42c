"""No bytes make a reader crash or invent a reading. A hang would fail on the suite's time limit."""

import random
import re
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import TABLES
from capsettle.formats.write import clean_csv
from capsettle.validation.readings import quality_findings
from tests.unit.formats.files import EXAMPLES, READINGS, hour_sheet, read, workbook

ROUNDS = 8
FILES = {path.name: path.read_bytes() for path in sorted(EXAMPLES.glob("*.*"))} | {
    "readings.csv": f"{READINGS}A,2028-07-18T14:00:00-04:00,5,325\nB,11/5/28 1:05,5,308.5\n".encode(),
    "spring.csv": hour_sheet("3/11/2029", range(1, 25)).encode(),
    "autumn.csv": hour_sheet("11/5/2028", range(1, 25)).encode(),
    "rows.json": b'[{"meter": "A", "start": "2028-07-18T14:00Z", "minutes": 5, "kw": 325}]',
    "book.xlsx": workbook(Sheet1=[["time", "kW"], ["7/18/28 14:00", 325], ["7/18/28 14:15", 308.5]]),
}
ODD = [
    *(
        "",
        " ",
        "0",
        "-1",
        "25",
        "1e999",
        "1e13",
        "9" * 18,
        "9" * 40,
        "nan",
        '"',
        ",",
        "\n",
        "\0",
        "é",
        "٣",
        "=1+1",
    ),
    *(
        "0000-00-00",
        "9999-12-31T23:59:59Z",
        "3/11/2029 2:30",
        "24:00",
        "true",
        "<a/>",
        "kw",
        "start",
        "x" * 300,
    ),
]
OPTIONS = [
    {},
    {},
    {"unit": "MWh", "meter": "M"},
    {"stamps": "end", "minutes": 7, "zone": "UTC", "he25": "last"},
]


def damaged(data, chance):
    """One value replaced, one line lost or repeated, one byte changed, or the end cut off."""
    lines, at = data.splitlines(keepends=True) or [b""], chance.randrange(len(data) + 1)
    line = chance.randrange(len(lines))
    values = list(re.finditer(rb"(?<=>)[^<\n]+(?=<)" if data[:1] == b"<" else rb"[^,\n]+", data))
    if values and chance.random() < 0.6:
        value = chance.choice(values)
        return data[: value.start()] + chance.choice(ODD).encode() + data[value.end() :]
    return chance.choice(
        [
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
            data[:at] + chance.randbytes(1) + data[at + 1 :],
            data[:at],
        ]
    )


def survives(data, **options):
    with suppress(InputError):
        parsed = read(data, **options)
        for name, rows in parsed.tables.items():
            required = [one.name for one in TABLES[name].columns if not one.optional and one.name != "kw"]
            assert rows.drop_nulls(required).height == rows.height
            clean_csv(rows, TABLES[name])
        if "readings" in parsed.tables:
            quality_findings(parsed.tables["readings"], TABLES["registrations"].empty())
        return parsed
    return None


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused(name):
    for seed in range(ROUNDS):
        chance, data = random.Random(f"{name} {seed}"), FILES[name]
        for _ in range(chance.randint(1, 3)):
            data = damaged(data, chance)
        survives(data, **chance.choice(OPTIONS))


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith((".csv", ".xml"))])
def test_a_file_with_no_rows_gives_none(name):
    header = re.match(rb"(?s).*?\n(?=[^\n]*(2028|/28|/2029))", FILES[name])
    root = re.search(rb"<([\w:]+)", FILES[name])
    parsed = survives(b"<%s/>" % root[1] if root else header[0])
    assert parsed is None or all(rows.is_empty() for rows in parsed.tables.values())


@settings(max_examples=60)
@given(
    st.sampled_from([b"", b"<", b"[", b"PK\x03\x04", b"\xff\xfe", READINGS.encode()]), st.binary(max_size=200)
)
def test_random_bytes_give_no_reading(opening, data):
    parsed = survives(opening + data)
    assert parsed is None or all(rows.is_empty() for rows in parsed.tables.values())


CELLS = st.one_of(st.integers(-999, 999).map(str), st.text("abeEnN/#.-+$%() ", max_size=4))


@settings(max_examples=20)
@given(st.lists(CELLS, min_size=24, max_size=24))
def test_every_reading_is_a_number_that_the_file_gave_for_that_hour(cells):
    numbers = {hour: Decimal(cell) for hour, cell in enumerate(cells) if re.search("[0-9]", cell)}
    table = READINGS + "".join(f"A,7/18/28 {hour}:00,60,{cell}\n" for hour, cell in enumerate(cells))
    for text in (table, hour_sheet("7/18/28", cells)):
        parsed = read(text, zone="UTC")
        assert {
            start.hour: kw for start, kw in parsed.tables["readings"].select("start", "kw").rows()
        } == numbers
        assert len(numbers) + parsed.blank_rows + parsed.rejected_rows == 24
