import csv
import io
import zipfile
from decimal import Decimal

import polars as pl
from openpyxl import load_workbook

from capsettle.contracts.tables import RESOURCES
from capsettle.formats.write import clean_csv, to_csv, to_xlsx
from tests.unit.formats.files import read

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@A1", " =1", "\t=1", "\r=1", "{=1+1}", "'=1", 'a",=1+1', "a\n=1"]
ROWS = pl.DataFrame({"=name": FORMULAS, "list": [[text] for text in FORMULAS], "mw": Decimal("-1.50")})


def test_no_text_in_a_csv_starts_a_formula_and_negative_numbers_stay_numbers():
    header, *rows = csv.reader(io.StringIO(to_csv(ROWS).decode(), newline=""))
    texts = [*header, *(text for row in rows for text in row[:2])]
    assert [text for text in texts if text.lstrip()[0] in "=+-@" or text[0] in "\t\r"] == []
    assert [row[2] for row in rows] == ["-1.50"] * len(FORMULAS)


def test_no_text_in_a_workbook_is_a_formula():
    data = to_xlsx({"rows": ROWS})
    assert b"<f" not in zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet1.xml")
    cells = list(load_workbook(io.BytesIO(data))["rows"].values)
    assert cells[:2] == [("=name", "list", "mw"), ("=1+1", "=1+1", -1.5)]


def test_a_name_that_was_made_safe_reads_back_as_it_was():
    names = ["=1+1", "-A", "@home", "'=1", "007", "-5"]
    rows = pl.DataFrame({"resource": names, "type": "demand", "area": "BGE"})
    assert read(clean_csv(rows, RESOURCES)).tables["resources"]["resource"].to_list() == names
