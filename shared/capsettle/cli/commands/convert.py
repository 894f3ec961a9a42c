"""`capsettle convert`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from capsettle.cli.options import with_read_options
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.options import ReadOptions


@with_read_options
def convert(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, XLSX, XML or JSON; - is standard input.")
    ],
    options: ReadOptions,
    table: Annotated[
        str | None, typer.Option(help="The table to print, such as readings, if the file holds several.")
    ] = None,
) -> None:
    """Print any supported file as the clean CSV of a case folder. Findings go to standard error."""
    from capsettle.contracts.tables import READINGS, REGISTRATIONS, TABLES
    from capsettle.formats.reading import read_file
    from capsettle.formats.recognition import file_bytes, stream_bytes
    from capsettle.formats.write import clean_csv
    from capsettle.validation.readings import quality_findings

    if table is not None and table not in TABLES:
        raise InputError([Finding(code="bad_option", message=f"--table is one of {', '.join(TABLES)}")])
    if str(file) == "-":
        name, data = "input", stream_bytes(sys.stdin.buffer)
    else:
        name, data = file.name, file_bytes(file)
    parsed = read_file(data, name, options, TABLES[table] if table else None)
    if parsed.rejected:
        raise InputError(parsed.rejected)
    if table is None and len(parsed.tables) > 1:
        message = f"holds {' and '.join(parsed.tables)}; choose one with --table"
        raise InputError([Finding(code="several_tables", message=message, file=name)])
    table = table or next(iter(parsed.tables))
    rows = parsed.tables[table]
    findings = list(parsed.findings)
    if table == READINGS.name:
        findings += quality_findings(rows, REGISTRATIONS.empty())
    for finding in findings:
        typer.echo(f"note: {finding}", err=True)
    sys.stdout.buffer.write(clean_csv(rows, TABLES[table]).encode())


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(convert)
