"""What the routes that take a file have in common."""

import inspect
import uuid
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Query
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from capsettle.contracts.access import Principal
from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import Parsed, read_file
from capsettle.runtime.http.access import Upload
from capsettle.runtime.submissions import Submission, save_rejections
from capsettle.runtime.transaction import Transaction
from capsettle.validation.reporting import printable


async def _read_options(**given: Any) -> ReadOptions:
    try:
        return ReadOptions(**given)
    except ValidationError as error:  # FastAPI checks only the types, and would take this for a crash
        raise RequestValidationError(error.errors()) from None


_read_options.__signature__ = inspect.signature(ReadOptions)  # type: ignore[attr-defined]
Options = Annotated[ReadOptions, Depends(_read_options)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=200, description="The submission's id. Give one, and retrying is safe."),
]
Merge = Annotated[
    bool, Query(description="Change only the sites sent, and keep the rest of each registration.")
]
_UNNAMED = "upload"


@dataclass(frozen=True)
class UploadedFile:
    data: Upload
    options: Options
    filename: Annotated[str, Query(max_length=255, description="For the receipt and its messages.")] = (
        _UNNAMED
    )
    idempotency_key: IdempotencyKey = None

    def submission(self, sender: Principal, table: Table, *terms: object) -> Submission:
        """`terms` are whatever else in the request decides its effect."""
        # The file's name can say whose meter it is, and in what unit.
        asked = (self.filename, self.options.model_dump(exclude_defaults=True), *terms)
        content = repr(asked).encode() + self.data
        file = None if self.filename == _UNNAMED else printable(self.filename)
        return Submission(self.idempotency_key or uuid.uuid4().hex, sender, table.name, content, file)

    def read(self, table: Table) -> Parsed:
        parsed = read_file(self.data, self.filename, self.options, table)
        if table.name not in parsed.tables:
            reasons = [Finding(code="wrong_table", file=self.filename, message=f"this holds no {table.name}")]
            raise InputError(reasons + parsed.rejected + parsed.findings)
        return parsed


UploadDep = Annotated[UploadedFile, Depends()]


def record_parsing(tx: Transaction, number: int, parsed: Parsed, receipt: Receipt) -> None:
    """Put on the receipt what reading the file found, and store the rows that it rejected."""
    for name, rows in parsed.rejections.items():
        save_rejections(tx, number, receipt, TABLES[name], rows)
    receipt.rejected += parsed.rejected_rows
    receipt.blank += parsed.blank_rows
    receipt.duplicate += parsed.repeated_rows
    receipt.problems += parsed.rejected
    receipt.findings += parsed.findings
