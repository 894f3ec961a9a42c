import io
import zipfile

import pytest

from capsettle.formats import limits
from capsettle.validation.reporting import FINDINGS_PER_CAUSE
from tests.unit.formats.files import READINGS, example, read, refusal, workbook

SHEET = "xl/worksheets/sheet1.xml"
LAUGHS = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
TABLE = workbook(Sheet1=[["pnode", "start", "lmp"], [7, "7/18/28 14:00", 41.5]])


def repacked(part, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(TABLE)) as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused_and_never_expanded_or_fetched(tmp_path, encoding):
    (tmp_path / "private").write_text("not for the sender")
    for entities in (
        f'<!ENTITY e0 "ha">{LAUGHS}',
        f'<!ENTITY e12 SYSTEM "{(tmp_path / "private").as_uri()}">',
    ):
        assert (
            refusal(f"<!DOCTYPE feed [{entities}]><feed>&e12;</feed>".encode(encoding)).code == "unsafe_xml"
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_in_a_workbook_are_refused(encoding):
    doctype = f'<!DOCTYPE sst [<!ENTITY e0 "ha">{LAUGHS}]><sst><si><t>&e12;</t></si></sst>'.encode(encoding)
    assert refusal(repacked("xl/sharedStrings.xml", lambda _: doctype)).code == "unsafe_xml"


def test_a_workbook_that_unpacks_hugely_is_refused_even_if_it_lies_about_its_size(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", limits.MIB)
    bomb = repacked(SHEET, lambda xml: xml + b" " * 2 * limits.MIB)
    assert "unpacks to more than 1 MiB" in refusal(bomb).message
    size = zipfile.ZipFile(io.BytesIO(bomb)).getinfo(SHEET).file_size
    assert (
        refusal(bomb.replace(size.to_bytes(4, "little"), (900).to_bytes(4, "little"))).code == "bad_workbook"
    )


@pytest.mark.parametrize(("row", "cell"), [(3, "XFD3"), (10**12, "A1000000000000")])
def test_one_far_cell_does_not_make_a_workbook_fill_memory(monkeypatch, row, cell):
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 100_000)
    far = f'<row r="{row}"><c r="{cell}"><v>1</v></c></row></sheetData>'.encode()
    assert refusal(repacked(SHEET, lambda xml: xml.replace(b"</sheetData>", far))).code == "too_large"


@pytest.mark.parametrize(
    ("limit", "enough", "content"),
    [
        ("TEXT_BYTES", len(READINGS), READINGS),
        ("ROWS", 4, READINGS + "A,7/18/28 14:00,5,1\n" * 3),
        ("COLUMNS", 4, READINGS),
        ("XML_BYTES", len(example("power-meter.xml")), example("power-meter.xml")),
        ("XML_ELEMENTS", 12, example("power-meter.xml")),
        ("XML_DEPTH", 5, example("power-meter.xml")),
        ("JSON_BYTES", 39, '[{"area":"BGE","start":"7/18/28 2 PM"}]'),
        ("WORKBOOK_CELLS", 6, TABLE),
    ],
    ids=lambda value: value if str(value).isupper() else "",
)
def test_a_file_at_a_limit_is_read_and_one_past_it_is_refused(monkeypatch, limit, enough, content):
    monkeypatch.setattr(limits, limit, enough)
    assert read(content).tables
    monkeypatch.setattr(limits, limit, enough - 1)
    assert refusal(content).code == "too_large"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7", "is a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as XLSX"),
        (b"<!DOCTYPE html><html>Sign in", "is a web page"),
        (TABLE[:2000], "is a damaged workbook"),
        (example("green-button.xml")[:900], "is damaged or cut short"),
        (b"[" * 100_000, "is not valid JSON"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_is_not_data_is_refused_for_what_it_is(content, cause):
    assert cause in refusal(content).message


def test_a_file_of_wrong_rows_gives_a_bounded_number_of_causes_and_a_full_count():
    parsed = read(READINGS + "A,never,5,1\n" * 5000)
    assert (len(parsed.rejected), parsed.rejected_rows) == (FINDINGS_PER_CAUSE, 5000)
