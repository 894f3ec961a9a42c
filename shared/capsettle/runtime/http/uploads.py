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
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import Parsed, read_file
from capsettle.runtime.http.access import Upload
from capsettle.runtime.submissions import Submission


async def _read_options(**given: Any) -> ReadOptions:
    try:
        return ReadOptions(**given)
    except ValidationError as error:  # FastAPI checks only the types, and would take this for a crash
        raise RequestValidationError(error.errors()) from None


_read_options.__signature__ = inspect.signature(ReadOptions)  # type: ignore[attr-defined]
Options = Annotated[ReadOptions, Depends(_read_options)]


@dataclass(frozen=True)
class UploadedFile:
    data: Upload
    options: Options
    filename: Annotated[str, Query(max_length=255, description="For messages about the file.")] = "upload"
    idempotency_key: Annotated[
        str | None,
        Header(
            min_length=1, max_length=200, description="The submission's id. Give one, and retrying is safe."
        ),
    ] = None

    def submission(self, sender: Principal, table: Table, *terms: object) -> Submission:
        """`terms` are whatever else in the request decides its effect."""
        # The file's name can say whose meter it is, and in what unit.
        asked = (self.filename, self.options.model_dump(exclude_defaults=True), *terms)
        content = repr(asked).encode() + self.data
        return Submission(self.idempotency_key or uuid.uuid4().hex, sender, table.name, content)

    def read(self, table: Table) -> Parsed:
        parsed = read_file(self.data, self.filename, self.options, table)
        if table.name not in parsed.tables:
            reasons = [Finding(code="wrong_table", file=self.filename, message=f"this holds no {table.name}")]
            raise InputError(reasons + parsed.rejected + parsed.findings)
        return parsed


UploadDep = Annotated[UploadedFile, Depends()]


def add_parse_counts(parsed: Parsed, receipt: Receipt) -> None:
    receipt.rejected += parsed.rejected_rows
    receipt.blank += parsed.blank_rows
    receipt.duplicate += parsed.repeated_rows
    receipt.problems += parsed.rejected
    receipt.findings += parsed.findings
