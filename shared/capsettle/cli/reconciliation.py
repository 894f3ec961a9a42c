"""Reconciling PJM's sheet with a case folder or an installation, and importing its Balancing Ratios."""

import uuid
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Self

import polars as pl
import typer
from pydantic import ValidationError

from capsettle.cli.errors import bad_option, refusal
from capsettle.cli.submission import print_receipt
from capsettle.cli.terminal import plain
from capsettle.client import Client
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import PUBLISHED
from capsettle.formats.balancing_ratios import read_ratios
from capsettle.formats.billing.documents import Format, reconciliation_file
from capsettle.formats.billing.pjm import Negative, read_billed
from capsettle.formats.case_folder import read_tables
from capsettle.formats.column_mapping import parse_pairs
from capsettle.formats.options import ReadOptions
from capsettle.formats.recognition import file_bytes
from capsettle.formats.source import Source
from capsettle.formats.write import clean_csv
from capsettle.rules.explain.books import CaseBooks
from capsettle.rules.explain.reconciliation import reconcile
from capsettle.validation.participants import require_known_participant
from capsettle.validation.reporting import printable

_PUBLISHED_FILE = "published.csv"


@dataclass(frozen=True)
class PjmSheet:
    data: bytes
    source: Source
    columns: dict[str, str]

    @classmethod
    def of(
        cls, path: Path, columns: list[str], zone: str | None, stamps: str | None, minutes: int | None
    ) -> Self:
        try:
            options = ReadOptions.model_validate({"zone": zone, "stamps": stamps, "minutes": minutes})
        except ValidationError as error:
            cause = error.errors()[0]
            raise bad_option(
                f"--sheet-{cause['loc'][0]}: {cause['msg'].removeprefix('Value error, ')}"
            ) from None
        return cls(
            file_bytes(path),
            Source(printable(path.name), options),
            parse_pairs(columns, "--column FIELD=HEADING"),
        )

    def as_query(self) -> dict[str, object]:
        columns = [f"{field}={heading}" for field, heading in self.columns.items()]
        return {"filename": self.source.name, "column": columns, **self.source.options.model_dump()}


@dataclass(frozen=True)
class Comparison:
    line: list[str]
    negative: Negative | None
    participant: str | None
    tolerance: Decimal
    format: Format


def compare_with_case(books: CaseBooks, sheet: PjmSheet, comparison: Comparison) -> bytes:
    lines = parse_pairs(comparison.line, "--line THEIRS=OURS")
    billed = read_billed(sheet.data, sheet.source, sheet.columns, lines, comparison.negative)
    require_known_participant(books, billed, comparison.participant)
    found = reconcile(books, billed, comparison.participant, comparison.tolerance)
    return reconciliation_file(found, sheet.source.findings, comparison.format)


def compare_on_installation(client: Client, sheet: PjmSheet, comparison: Comparison) -> bytes:
    params = sheet.as_query() | vars(comparison)
    return client.request("POST", "/v1/reconciliations", params=params, content=sheet.data).content


def submit_ratios(client: Client, sheet: PjmSheet) -> None:
    headers = {"Idempotency-Key": f"ratios-{uuid.uuid4().hex}"}
    answer = client.request(
        "POST", "/v1/balancing-ratios", params=sheet.as_query(), content=sheet.data, headers=headers
    )
    print_receipt(sheet.source.name, Receipt.model_validate_json(answer.content))


def write_ratios(case: Path, sheet: PjmSheet, options: ReadOptions) -> None:
    """Write the ratios into the case's published.csv, keeping its other rows."""
    no_rows = PUBLISHED.empty().with_columns(file=pl.lit(_PUBLISHED_FILE))
    known = read_tables(case, Source(str(case), options)).get(PUBLISHED.name, no_rows)
    rows, key = read_ratios(sheet.data, sheet.source, sheet.columns, known), list(PUBLISHED.key)
    if elsewhere := known.filter(pl.col("file") != _PUBLISHED_FILE).join(rows, on=key)["file"].to_list():
        raise refusal(f"{elsewhere[0]} in the case already has some of these intervals; change or remove it")
    unchanged = PUBLISHED.conform(known.filter(file=_PUBLISHED_FILE).join(rows, on=key, how="anti"))
    draft = case / f".{_PUBLISHED_FILE}"
    draft.write_text(clean_csv(pl.concat([unchanged, rows]).sort(key), PUBLISHED), encoding="utf-8")
    draft.replace(case / _PUBLISHED_FILE)
    for finding in sheet.source.findings:
        typer.echo(plain(f"note: {finding}"))
    typer.echo(plain(f"Wrote {rows.height:,} Balancing Ratios to {case / _PUBLISHED_FILE}"))
