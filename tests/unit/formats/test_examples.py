import shutil
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from capsettle.cli.main import build_app
from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import DISPATCHES, TABLES
from capsettle.formats.case_folder import read_case
from capsettle.formats.reading import read_file
from capsettle.rules.settlement import settle
from tests.unit.formats.files import EXAMPLES, READINGS, example, lines, loads, read, workbook


def at(clock):
    return f"2028-07-18T{clock}:00-04:00"


CLEAN = {
    "postings.xml": [
        f"Pre-Emergency Load Management Reduction Action,BGE,{at('14:00')},{at('16:30')}",
        f"Pre-Emergency Load Management Reduction Action,APS,{at('14:00')},{at('18:00')}",
        f"Voltage Reduction Action,RTO,{at('15:00')},{at('15:40')}",
    ],
    "data-miner-prices.csv": [f"8801,{at('14:00')},412.75", f"8801,{at('14:05')},1850.25"],
    "data-miner-pai.csv": [
        f"Performance Assessment Interval,MAD,{at('15:00')},{at('15:05')}",
        f"Performance Assessment Interval,RTO,{at('15:05')},{at('15:15')}",
    ],
    "data-miner-reserves.csv": [
        f"Primary Reserve Shortage,RTO,{at('15:00')},{at('15:05')}",
        f"Primary Reserve Shortage,MAD,{at('15:05')},{at('15:10')}",
    ],
    "dr-hub-daily.xml": [f"007310,{at('14:00')},60,310.5,820,2", f"007310,{at('15:00')},60,295,,2"],
    "dr-hub-intervals.xml": [f"007310,{at('14:00')},5,330", f"007310,{at('14:05')},5,305.25"],
    "dr-hub-registrations.xml": [
        "5501,4100,007310,fsl,900,1.05,300,BGE,60,2028-06-01,2029-05-31",
        "5501,4100,007311,fsl,300,1.05,100,BGE,60,2028-06-01,2029-05-31",
    ],
    "dr-hub-events.xml": [f"BGE,60,{at('14:00')},{at('16:30')},5501"],
    "power-meter.xml": [f"31007,{at('14:00')},5,182406", f"31007,{at('14:05')},5,-1500"],
    "green-button.xml": [f"7310,{at('14:00')},15,325", f"7310,{at('14:15')},15,-12"],
    "utility-export.csv": [
        f"007310,{at('14:00')},15,325,no",
        f"007310,{at('14:15')},15,308,yes",
        f"007310,{at('14:30')},15,-6,no",
    ],
    "time-and-value.csv": [
        f"site,{at('14:00')},15,325",
        f"site,{at('14:15')},15,308.5",
        f"site,{at('14:45')},15,301",
    ],
}


def convert(*arguments, **more):
    return CliRunner().invoke(build_app(), ["convert", *map(str, arguments)], **more)


@pytest.mark.parametrize("name", CLEAN)
def test_each_example_is_known_by_its_content_and_gives_its_clean_rows(name):
    assert lines(read(example(name), "site.dat")) == CLEAN[name]


def test_the_hour_ending_example_has_its_fifteenth_hour_at_two_and_a_gap_at_four():
    found = loads(read(example("hour-ending.csv")))
    assert (len(found), found["14:00 EDT"], "16:00 EDT" in found) == (23, 310.5, False)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.*")), ids=lambda path: path.name)
def test_what_convert_prints_reads_back_unchanged(path):
    printed = convert(path).stdout
    assert lines(read(printed, "clean.csv"), with_source=True) == printed.splitlines()[1:] != []


def test_the_docs_show_every_example_and_name_every_table():
    docs = EXAMPLES.parents[1] / "docs"
    formats, case = ((docs / name).read_text() for name in ("formats.md", "case-format.md"))
    assert [path.name for path in EXAMPLES.iterdir() if f"/{path.name})" not in formats] == []
    assert [name for name in TABLES if f"`{name}.csv`" not in case] == []
    assert convert(EXAMPLES / "utility-export.csv").stdout in formats


def test_files_lie_in_a_case_folder_as_they_came(tmp_path):
    for name in ("postings.xml", "dr-hub-registrations.xml", "dr-hub-events.xml", "hour-ending.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    days = ["6/1/2028", "5/31/2029"]
    sheets = {
        "Parameters": [
            ["Delivery Year", "Area", "Net CONE", "Clearing Price"],
            ["2028/2029", "RTO", 360, 300],
        ],
        "Resources": [["Resource", "Type", "Area"], [4100, "Demand", "BGE"]],
        "Commitments": [
            ["Resource", "Seller", "First Day", "Last Day", "Owned MW", "UCAP MW", "ICAP MW"],
            [4100, "Millrace", *days, 0.78, 0.78, 0.78],
        ],
    }
    (tmp_path / "portfolio.xlsx").write_bytes(workbook(**sheets))
    first = settle(read_case(tmp_path).case, "portfolio").performance.sort("start").row(0, named=True)
    # One site reduces by 900 - 310.5 × 1.05 kW, and the other has sent nothing.
    assert (first["kind"], first["expected_mw"], first["actual_mw"]) == (
        "non_pai",
        Decimal("0.78"),
        Decimal("0.573975"),
    )


def test_convert_keeps_findings_off_standard_output_and_takes_options():
    result = convert("-", "--meter", "M-1", "--unit", "kwh", "--minutes", "15", input="7/18/28 14:00,5\n")
    assert result.stdout == f"meter,start,minutes,kw\nM-1,{at('14:00')},15,20\n"
    assert "--stamps end" in result.stderr


@pytest.mark.parametrize(
    ("header", "meter", "second", "source"),
    [
        ("Time,kW", "", "14:15", None),
        ("Time,kW", "", "14:01", None),
        ("Account,Time,kW", "7,", "14:15", "utility"),
        ("Account,Time,kW", "7,", "14:01", None),
    ],
)
def test_the_source_of_a_list_of_intervals(header, meter, second, source):
    text = f"{header}\n{meter}{at('14:00')},5\n{meter}{at(second)},6\n"
    assert read(text, "site.csv").tables["readings"]["source"].to_list() == [source] * 2


def test_convert_prints_nothing_when_a_row_is_wrong():
    result = convert("-", input=f"{READINGS}M,{at('14:00')},5,1\nM,{at('14:05')},5,lots\n")
    assert result.stdout == ""
    assert str(result.exception) == "input, row 3, column kw: 'lots' is not a number"


def test_actions_are_not_taken_for_the_dispatches_whose_columns_they_have():
    with pytest.raises(InputError, match="holds actions, not dispatches"):
        read_file(
            f"action,area,start,end\nVoltage Reduction Action,RTO,{at('14:00')},\n".encode(),
            "upload",
            None,
            DISPATCHES,
        )
