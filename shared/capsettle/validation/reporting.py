"""Turning rows into findings, and values into the text of their messages."""

from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import EASTERN

Row = dict[str, Any]
Message = str | Callable[[Row], str]

FINDINGS_PER_CAUSE = 20
PRINTABLE_LENGTH = 200
_SUBJECTS = ("meter", "registration", "resource", "pnode")


def findings_about(rows: pl.DataFrame, code: str, column: str | None, message: Message) -> Iterator[Finding]:
    """A finding for each row, up to a limit. It names the `file` and `row` if the frame has those columns."""
    omitted = rows.height - FINDINGS_PER_CAUSE
    for count, row in enumerate(rows.head(FINDINGS_PER_CAUSE).iter_rows(named=True), 1):
        text = message if isinstance(message, str) else message(row)
        if omitted > 0 and count == FINDINGS_PER_CAUSE:
            text += f" (and {omitted:,} more like it)"
        subject = next((printable(row[name]) for name in _SUBJECTS if row.get(name)), None)
        # A reader may add `_kw_heading`, say, to give the file's own heading for the column `kw`.
        heading = row.get(f"_{column}_heading") or column
        yield Finding(
            code=code, message=text, subject=subject, file=row.get("file"), row=row.get("row"), column=heading
        )


def printable(value: object) -> str:
    """Untrusted text, shortened and without control characters, so that it is safe to print, log or store."""
    text = "".join(char if char.isprintable() else "?" for char in str(value)[: PRINTABLE_LENGTH + 1])
    return text if len(text) <= PRINTABLE_LENGTH else f"{text[:40]}…"


def quoted(value: object) -> str:
    return f"'{printable(value)}'"


def plain_number(value: Decimal | int) -> str:
    """Without an exponent or trailing zeros."""
    text = f"{Decimal(value):f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def plain_time(instant: datetime) -> str:
    """ISO 8601, in Eastern time."""
    return instant.astimezone(EASTERN).isoformat()
