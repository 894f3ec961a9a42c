"""Sending files, case folders and other changes, and showing their receipts."""

import io
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import typer

from capsettle.cli.preview import RehearsingClient, confirm, fetch_preview, is_interactive, print_effect
from capsettle.cli.terminal import plain
from capsettle.client import Client
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import ID_REUSED, ChangeKind, Receipt
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.case_folder import read_tables
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.formats.recognition import file_bytes
from capsettle.formats.source import Source
from capsettle.rules.frames.grid import has_sources

_WHOLE_BYTES = 64 * 2**20  # A larger file is parsed here, and sent in parts.
_PART_ROWS = 500_000
_FIRST_ROW = 2  # of a clean CSV, under its header
_NOTES_SHOWN = 20


@dataclass(frozen=True)
class Request:
    """Something that changes the inputs. `label` names it in the output: a file's path, say."""

    label: str
    submit: Callable[[Client], Iterable[Receipt]]


def send(client: Client, requests: Sequence[Request], *, dry_run: bool, yes: bool) -> None:
    """Carry out the requests. A person at a terminal is first asked about any that need it."""
    if dry_run:
        _show_preview(_rehearse(client, requests), requests)
        typer.echo("This was a dry run: nothing was stored.")
        return
    if is_interactive() and not yes:
        _ask_if_needed(client, requests)
    _carry_out(client, requests)


def _ask_if_needed(client: Client, requests: Sequence[Request]) -> None:
    try:
        rehearsal = _rehearse(client, requests)
    except InputError as error:
        # A preview is of the whole, and can be too large. Sent one by one, some may still be accepted.
        _print_notes("problem", error.problems)
        confirm("This could not be previewed. Send it all the same?")
        return
    if rehearsal.previewed and rehearsal.previewed.needs_confirmation:
        with suppress(InputError):  # rejected rows have been shown, and the others can still be stored
            _show_preview(rehearsal, requests)
        confirm("Make this change?")


def _rehearse(client: Client, requests: Sequence[Request]) -> RehearsingClient:
    rehearsal = RehearsingClient()
    with redirect_stdout(io.StringIO()):  # this run's receipts are only placeholders
        _carry_out(rehearsal, requests)
    rehearsal.previewed = fetch_preview(client, rehearsal.changes)
    return rehearsal


def _show_preview(rehearsal: RehearsingClient, requests: Sequence[Request]) -> None:
    assert rehearsal.previewed is not None
    try:
        _carry_out(rehearsal, requests)
    finally:
        print_effect(rehearsal.previewed)


def _carry_out(client: Client, requests: Sequence[Request]) -> None:
    """Print each request's receipts. Raises at the end if anything was refused or rejected."""
    problems: list[Finding] = []
    for request in requests:
        try:
            for receipt in request.submit(client):
                print_receipt(request.label, receipt)
                if receipt.rejected:
                    message = f"{receipt.rejected:,} of its {receipt.table} were rejected"
                    problems.append(Finding(code="rejected", file=request.label, message=message))
        except InputError as error:
            problems += [
                each.model_copy(update={"file": each.file or request.label}) for each in error.problems
            ]
    if problems:
        raise InputError(problems)


def submit_path(
    client: Client, path: Path, submission: str, options: ReadOptions, *, merge: bool = False
) -> Iterator[Receipt]:
    if path.is_dir():
        source = Source(str(path), options)
        tables = read_tables(path, source)
        _print_notes("note", source.findings)
        yield from _submit_tables(client, tables, submission, merge=merge)
    elif len(data := file_bytes(path)) <= _WHOLE_BYTES:
        yield from client.submit_file(data, id=submission, filename=path.name, options=options, merge=merge)
    else:
        parsed = read_file(data, path.name, options)
        if parsed.rejected:
            raise InputError(parsed.rejected)
        _print_notes("note", parsed.findings)
        tables = {name: rows.with_columns(file=pl.lit(path.name)) for name, rows in parsed.tables.items()}
        yield from _submit_tables(client, tables, submission, merge=merge)


def _submit_tables(
    client: Client, tables: Mapping[str, pl.DataFrame], submission: str, *, merge: bool
) -> Iterator[Receipt]:
    for name, table in TABLES.items():
        if name not in tables:
            continue
        rows = tables[name].sort("file", "row", *table.key)  # an id sent again must have the same content
        if table is READINGS:
            # A reading without a version that is sent with its correction is version 1, as in `settle`.
            corrected = pl.col("version").is_null() & pl.struct(table.full_key).is_duplicated()
            rows = rows.with_columns(version=pl.when(corrected).then(1).otherwise("version"))
        # Rows that share a key replace each other unless sent together, so such a table is never split.
        part_rows = rows.height + 1 if table.many else _PART_ROWS
        for number, part in enumerate(rows.iter_slices(part_rows), 1):
            try:
                receipt = _submit_part(client, name, part, f"{submission}/{name}/{number}", merge=merge)
            except InputError as error:
                raise InputError(_locate_in_source_files(error.problems, part)) from None
            receipt.problems = _locate_in_source_files(receipt.problems, part)
            receipt.findings = _locate_in_source_files(receipt.findings, part)
            yield receipt


def _submit_part(client: Client, table: str, rows: pl.DataFrame, submission: str, *, merge: bool) -> Receipt:
    try:
        return client.submit(table, rows, id=submission, merge=merge)
    except InputError as error:
        if table != READINGS.name or not has_sources(rows) or ID_REUSED not in str(error):
            raise
    # An earlier release sent these same files without their sources. Since the id is taken, this stores
    # nothing: it gets that first receipt, or the same refusal.
    return client.submit(table, rows.drop("source"), id=submission, merge=merge)


def _locate_in_source_files(findings: list[Finding], sent: pl.DataFrame) -> list[Finding]:
    """Point each finding at the user's own file and row, not at the CSV that was generated and sent."""

    def location(finding: Finding) -> dict[str, object]:
        if finding.row is None or not 0 <= finding.row - _FIRST_ROW < sent.height:
            return {"file": None, "row": None}
        return sent.select("file", "row").row(finding.row - _FIRST_ROW, named=True)

    return [finding.model_copy(update=location(finding)) for finding in findings]


def print_receipt(label: str, receipt: Receipt) -> None:
    counts = receipt.model_dump(
        include={"accepted", "corrected", "duplicate", "blank", "rejected", "removed"}
    )
    summary = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count or name == "accepted")
    if receipt.not_counted:
        summary += f"; {receipt.not_counted:,} not counted"
    origin = "if it is sent" if receipt.dry_run else f"receipt {receipt.submission}"
    typer.echo(plain(f"{label}: {receipt.table}: {summary} ({origin})"))
    _print_changes(receipt)
    _print_notes("rejected", receipt.problems)
    _print_notes("note", receipt.findings)


def _print_changes(receipt: Receipt) -> None:
    """The stored rows that were removed or changed. New rows are only counted."""
    replaced = [each for each in receipt.changes if each.change in (ChangeKind.REMOVED, ChangeKind.CHANGED)]
    for each in replaced[:_NOTES_SHOWN]:
        typer.echo(plain(f"  {each.change}: {each.key}" + (f": {each.detail}" if each.detail else "")))
    if len(replaced) > _NOTES_SHOWN and receipt.dry_run:
        typer.echo(f"  and more, of {receipt.total_changes:,} rows in all")
    elif len(replaced) > _NOTES_SHOWN:
        listing = f"capsettle export changes --where {shlex.quote(f'submission={receipt.submission}')}"
        typer.echo(plain(f"  and more: `{listing}` gives them all"))


def _print_notes(label: str, findings: list[Finding]) -> None:
    for finding in findings[:_NOTES_SHOWN]:
        typer.echo(f"  {label}: {plain(finding)}")
    if len(findings) > _NOTES_SHOWN:
        typer.echo(f"  and {len(findings) - _NOTES_SHOWN:,} more")
