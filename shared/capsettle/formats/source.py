"""A file being read, and what has been found in it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats import limits
from capsettle.formats.options import ReadOptions
from capsettle.rules.calendar import EASTERN_ZONE
from capsettle.validation.reporting import (
    Message,
    findings_about,
)

REJECTED = "_rejected"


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
