"""A file being read, and what has been found in it."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats import limits
from capsettle.formats.options import ReadOptions
from capsettle.rules.calendar import EASTERN, EASTERN_ZONE

Row = dict[str, Any]
Message = str | Callable[[Row], str]

REJECTED = "_rejected"
_SUBJECTS = ("meter", "registration", "resource", "pnode")


def findings_about(rows: pl.DataFrame, code: str, column: str | None, message: Message) -> Iterator[Finding]:
    """A finding for each of the first rows, placed by `file` and `row` where the rows have them."""
    untold = rows.height - limits.FINDINGS_PER_CAUSE
    for count, row in enumerate(rows.head(limits.FINDINGS_PER_CAUSE).iter_rows(named=True), 1):
        text = message if isinstance(message, str) else message(row)
        if untold > 0 and count == limits.FINDINGS_PER_CAUSE:
            text += f" (and {untold:,} more like it)"
        subject = next((printable(row[name]) for name in _SUBJECTS if row.get(name)), None)
        # A reader may say what the file itself calls a column.
        heading = row.get(f"_{column}_heading") or column
        yield Finding(
            code=code, message=text, subject=subject, file=row.get("file"), row=row.get("row"), column=heading
        )


def printable(value: object) -> str:
    """Someone's text, made short enough and plain enough for a terminal, a log or a database."""
    text = "".join(char if char.isprintable() else "?" for char in str(value)[: limits.NAME_LENGTH + 1])
    return text if len(text) <= limits.NAME_LENGTH else f"{text[:40]}…"


def quoted(value: object) -> str:
    return f"'{printable(value)}'"


def plain_number(value: Decimal | int) -> str:
    text = f"{Decimal(value):f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def plain_time(instant: datetime) -> str:
    return instant.astimezone(EASTERN).isoformat()


def is_rejected(rows: pl.DataFrame) -> pl.Expr:
    return pl.col(REJECTED) if REJECTED in rows.columns else pl.repeat(False, pl.len())


@dataclass(frozen=True)
class Source:
    """`table` is the one that the caller expects, and `separator` is a text file's field separator.

    With `compact`, readings name their meters by code and lose `received`: fit only for rules and checks.
    """

    name: str
    options: ReadOptions = field(default_factory=ReadOptions)
    table: Table | None = None
    separator: str | None = None
    compact: bool = False
    findings: list[Finding] = field(default_factory=list)
    rejected: list[Finding] = field(default_factory=list)
    dropped: Counter[Literal["blank", "repeated"]] = field(default_factory=Counter)

    @property
    def zone(self) -> str:
        return self.options.zone or EASTERN_ZONE

    def held_as(self, table: Table) -> Table:
        is_compact = self.compact and table.name == "readings"
        return table.compact(coded="meter", blank="received") if is_compact else table

    def in_zone(self, zone: str) -> "Source":
        """The same file, for times whose zone the format fixes."""
        return replace(self, options=self.options.model_copy(update={"zone": zone}))

    def error(self, code: str, message: str, row: int | None = None, column: str | None = None) -> InputError:
        """The file as a whole cannot be used."""
        return InputError([Finding(code=code, message=message, file=self.name, row=row, column=column)])

    def note(self, code: str, message: str, row: int | None = None, column: str | None = None) -> None:
        if len(self.findings) < limits.FINDINGS_PER_FILE:
            self.findings.append(Finding(code=code, message=message, file=self.name, row=row, column=column))

    def note_rows(self, rows: pl.DataFrame, code: str, column: str | None, message: Message) -> None:
        self._keep(self.findings, findings_about(rows, code, column, message))

    def leave_out(
        self, rows: pl.DataFrame, which: pl.Expr, code: str, column: str | None, message: Message
    ) -> pl.DataFrame:
        """Drop rows that say nothing usable, with a finding that does not block."""
        mask = rows.select(which.fill_null(False) & ~is_rejected(rows)).to_series()
        if not mask.any():
            return rows
        self.note_rows(rows.filter(mask), code, column, message)
        self.dropped["blank"] += int(mask.sum())
        return rows.filter(~mask)

    def reject(
        self, rows: pl.DataFrame, which: pl.Expr | pl.Series, code: str, column: str | None, message: Message
    ) -> pl.DataFrame:
        """Mark wrong rows. They stay in the frame until the end, to take the rest of their fact with them."""
        mask = which if isinstance(which, pl.Series) else rows.select(which).to_series()
        if not mask.any():
            return rows
        self._keep(self.rejected, findings_about(rows.filter(mask), code, column, message))
        return rows.with_columns((is_rejected(rows) | mask.fill_null(False)).alias(REJECTED))

    def _keep(self, kept: list[Finding], found: Iterator[Finding]) -> None:
        placed = [one if one.file else one.model_copy(update={"file": self.name}) for one in found]
        kept += placed[: max(0, limits.FINDINGS_PER_FILE - len(kept))]
