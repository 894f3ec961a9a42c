import json
import re
import unicodedata
from datetime import datetime

import pytest

from capsettle.contracts.tables import TABLES
from capsettle.formats.case_folder import read_case
from capsettle.simulation import Plan, simulate
from tests.unit.formats.files import READINGS, lines, loads, read, refusal, said, workbook

CLEAN = (
    "resource,seller,first_day,last_day,owned_mw,ucap_mw,product\n"
    "Café 7,007,2028-06-01,2029-05-31,1250.5,0.25,summer\n"
)


WAYS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "accents as a Mac writes them": lambda text: unicodedata.normalize("NFD", text).encode(),
    "a total": lambda text: f"{text}Total,,12.5\n".encode(),
    "bare CR": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode(),
    "a title": lambda text: f"July, as sent\n\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "stray spaces": lambda text: text.replace(",", " , ").encode(),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "headings in words": lambda text: re.sub(
        r"^.*", lambda top: top[0].replace("_", " ").title(), text
    ).encode(),
    "US dates": lambda text: (
        re.sub(r"(\d{4})-0?(\d+)-0?(\d+)T?", r"\2/\3/\1 ", text).replace("-04:00", "").encode()
    ),
    "a workbook": lambda text: workbook(Sheet1=[line.split(",") for line in text.splitlines()]),
}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case") / "clean"
    simulate(folder, Plan(seed=1, sites=30, generators=6, csps=2, hours=1))
    return folder, read_case(folder).case


@pytest.mark.parametrize("way", WAYS)
def test_a_table_is_the_same_however_it_was_saved(way):
    assert lines(read(WAYS[way](CLEAN))) == CLEAN.splitlines()[1:]


@pytest.mark.parametrize(
    "way", ["decimal commas", "empty rows", "stray spaces", "headings in words", "US dates", "a workbook"]
)
def test_a_whole_case_is_the_same_however_it_was_saved(simulated, tmp_path, way):
    folder, clean = simulated
    for path in folder.iterdir():
        (tmp_path / path.name).write_bytes(WAYS[way](path.read_text()))
    saved = read_case(tmp_path).case
    assert [name for name in TABLES if not getattr(clean, name).equals(getattr(saved, name))] == []


@pytest.mark.parametrize(
    ("written", "kw"),
    [('"1,250.5"', 1250.5), ("1 250", 1250), ("(12)", -12), ("−12", -12), ("1.25E+3", 1250), ("+.5", 0.5)],
)
def test_a_number_may_be_written_as_a_spreadsheet_shows_it(written, kw):
    assert loads(read(f"{READINGS}A,7/18/2028 2:00 PM,60,{written}")) == {"14:00 EDT": kw}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("meter;start;minutes;kw\nA;7/18/28 14:00;60;1.250", "row 2, column kw: '1.250' is ambiguous"),
        (f"{READINGS}A,7/18/28 14:00,60,1,250", "row 2: has 5 values for 4 columns"),
        (f"{READINGS}A,7/18/28 14:00,60,inf", "row 2, column kw: 'inf' is not a number"),
        (
            f"{READINGS}A,05/07/2028 14:00,60,1\nA,18/07/2028 14:00,60,1",
            "row 2, column start: '05/07/2028 14:00'",
        ),
        (f"{READINGS}1.23457E+11,7/18/28 14:00,60,1", "rounded by a spreadsheet"),
        (f"{READINGS} ,7/18/28 14:00,60,1", "row 2, column meter: is blank"),
        (f"{READINGS}A,,60,1", "row 2, column start: is blank"),
        (f"{READINGS}A,7/18/28 14:00,10,1", "row 2, column minutes: 10 must be one of"),
        ("area,start,end\nBGE,11/5/2028 1:30,", "row 2, column start: 2028-11-05 01:30 is ambiguous"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_rejected_with_its_place_and_cause(text, cause):
    parsed = read(text)
    assert cause in said(parsed.rejected)
    assert [rows.height for rows in parsed.tables.values()] == [0]


def test_a_missing_or_repeated_column_is_named():
    assert refusal("meter,start,kw\nA,7/18/28 14:00,1\nA,7/18/28 15:00,1").column == "minutes"
    assert refusal("meter,start,minutes,kw,kW\nA,7/18/28 14:00,60,1,2").code == "repeated_column"


def test_one_workbook_may_hold_a_sheet_for_each_table():
    start = (datetime.fromisoformat("2028-07-18 14:00"), "m/d/yy h:mm")
    sheets = {
        "Dispatches": [["Area", "Start"], ["bge", start]],
        "Prices": [["pnode", "start", "lmp"], [7, start, 41.5]],
    }
    tables = read(workbook(**sheets), "case.xlsx").tables
    assert tables["prices"].select("pnode", "lmp").rows() == [("7", 41.5)]
    assert tables["dispatches"]["start"].equals(tables["prices"]["start"])


def test_a_row_pasted_from_windows_does_not_spoil_a_utf8_file():
    data = "area,start,registration\nBGE,7/18/28 14:00,Café\n".encode() + b"BGE,7/18/28 15:00,Caf\xe9\n"
    assert read(data).tables["dispatches"]["registration"].to_list() == ["Café", "Café"]


@pytest.mark.parametrize(
    "row",
    [
        *(f"B,2028-07-18T14:00:00Z,5,{kw}" for kw in ("1e2", " 7", "", "1e12", f"0.{'5' * 30}", "1,")),
        *(
            "B,7/18/28 14:00,5,1",
            "B,,5,1",
            "B,2028-07-18T14:00:00Z,7,1",
            "B,2028-02-30T14:00:00Z,5,1",
            "B",
            "",
        ),
    ],
)
def test_the_quick_way_through_a_clean_file_agrees_with_the_tolerant_one(row):
    text = f"{READINGS}A,2028-07-18T14:00:00-04:00,5,1.5\n{row}\nC,2028-07-18T14:05:00-04:00,5,2\n"
    quick, tolerant = read(text), read(text.replace("meter", '"meter"'))
    assert quick.tables["readings"].equals(tolerant.tables["readings"])
    assert (quick.findings, quick.rejected) == (tolerant.findings, tolerant.rejected)


def test_json_rows_are_read_exactly():
    rows = json.dumps([{"meter": "007", "start": "2028-07-18T18:00:00Z", "minutes": 5, "kw": 0.1}])
    assert lines(read(rows)) == ["007,2028-07-18T14:00:00-04:00,5,0.1"]
