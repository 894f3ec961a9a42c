"""Small files, and what reading them gives, in forms that are easy to compare."""

import io

import pytest
from xlsxwriter import Workbook

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.formats.write import clean_csv
from capsettle.rules.calendar import EASTERN
from tests.support.paths import ROOT

EXAMPLES = ROOT / "examples" / "formats"
READINGS = "meter,start,minutes,kw\n"


def example(name):
    return (EXAMPLES / name).read_text()


def read(content, name="site.csv", **options):
    return read_file(content.encode() if isinstance(content, str) else content, name, ReadOptions(**options))


def lines(parsed, *, with_source=False):
    """The rows of the clean CSV, of a file in which nothing was rejected."""
    assert parsed.rejected == []
    ((table, rows),) = parsed.tables.items()
    rows = rows if with_source else rows.drop("source", strict=False)
    return clean_csv(rows, TABLES[table]).splitlines()[1:]


def loads(parsed):
    """kW by Eastern time, as `14:00 EDT`."""
    assert parsed.rejected == []
    rows = parsed.tables["readings"].select("start", "kw").rows()
    found = {f"{start.astimezone(EASTERN):%H:%M %Z}": float(kw) for start, kw in rows}
    assert len(found) == len(rows)
    return found


def codes(findings):
    return {finding.code for finding in findings}


def said(findings):
    return "\n".join(map(str, findings))


def refusal(content, name="site.csv", **options):
    with pytest.raises(InputError) as raised:
        read(content, name, **options)
    return raised.value.problems[0]


def workbook(**sheets):
    """A cell is a value, or a value and its number format."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.write(row, column, value, book.add_format({"num_format": shown}))
    return buffer.getvalue()


def hour_sheet(day, values, headings=None):
    headings = headings or [f"HE{hour}" for hour in range(1, len(values) + 1)]
    return f"Account,Date,UOM,{','.join(headings)}\nA,{day},kW,{','.join(map(str, values))}\n"


def posting(id, kind="Voltage Reduction Action", start="2028-07-18T18:00Z", regions=("PJM-RTO",), **more):
    said = {"messageId": id, "messageType": kind, "priority": "Action", "effectiveStartTime": start} | more
    body = "".join(f"<{name}>{text}</{name}>" for name, text in said.items())
    body += "".join(f"<Region><regionName>{name}</regionName></Region>" for name in regions)
    return f"<EmergencyMessage>{body}</EmergencyMessage>"


def feed(*parts):
    return f'<ep:EmergencyProcedures xmlns:ep="urn:example">{"".join(parts)}</ep:EmergencyProcedures>'


def guidance(id, zone, start, end=""):
    times = f"<effectiveStartTime>{start}</effectiveStartTime><effectiveEndTime>{end}</effectiveEndTime>"
    details = f"<zoneName>{zone}</zoneName><messageId>{id}</messageId>{times}"
    return f"<PAIGuidance><ZonalDetails>{details}</ZonalDetails></PAIGuidance>"
