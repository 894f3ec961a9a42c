"""A file being read, and what has been found in it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.tables import READINGS
from capsettle.formats import limits
from capsettle.formats.options import ReadOptions
from capsettle.rules.calendar import EASTERN_ZONE
from capsettle.validation.reporting import (
    Message,
    findings_about,
)

REJECTED = "_rejected"  # a Boolean column, present only once some row has been rejected


def is_rejected(rows: pl.DataFrame) -> pl.Expr:
    return pl.col(REJECTED) if REJECTED in rows.columns else pl.repeat(False, pl.len())


@dataclass(frozen=True)
class Source:
    """One file being read: its name and options, and the findings collected so far.

    - `table` is the table that the caller expects, if any.
    - `separator` is a text file's field separator.
    - `compact` saves memory for `settle`: readings hold meter names as categories, and `received` is left
      blank. Such rows suit the rules and the checks, but cannot be stored.
    - `findings` do not block, `rejected` gives the causes of rejected rows, and `dropped` counts the rows
      left out.
    - `reasons` has the `file`, `row` and `reason` of every rejected row.
    """

    name: str
    options: ReadOptions = field(default_factory=ReadOptions)
    table: Table | None = None
    separator: str | None = None
    compact: bool = False
    findings: list[Finding] = field(default_factory=list)
    rejected: list[Finding] = field(default_factory=list)
    reasons: list[pl.DataFrame] = field(default_factory=list)
    dropped: Counter[Literal["blank", "repeated"]] = field(default_factory=Counter)

    @property
    def zone(self) -> str:
        return self.options.zone or EASTERN_ZONE

    def layout_of(self, table: Table) -> Table:
        """The table with the column types that its rows should be read into."""
        is_compact = self.compact and table.name == READINGS.name
        return table.compact(coded="meter", blank="received") if is_compact else table

    def in_zone(self, zone: str) -> "Source":
        """The same file, for times whose zone the format fixes."""
        return replace(self, options=self.options.model_copy(update={"zone": zone}))

    def error(self, code: str, message: str, row: int | None = None, column: str | None = None) -> InputError:
        """The error to raise when the file as a whole cannot be used."""
        return InputError([Finding(code=code, message=message, file=self.name, row=row, column=column)])

    def note(self, code: str, message: str, row: int | None = None, column: str | None = None) -> None:
        if len(self.findings) < limits.FINDINGS_PER_FILE:
            self.findings.append(Finding(code=code, message=message, file=self.name, row=row, column=column))

    def note_rows(self, rows: pl.DataFrame, code: str, column: str | None, message: Message) -> None:
        self._collect(self.findings, findings_about(rows, code, column, message))

    def leave_out(
        self, rows: pl.DataFrame, condition: pl.Expr, code: str, column: str | None, message: Message
    ) -> pl.DataFrame:
        """Drop rows that say nothing usable, with a finding that does not block."""
        mask = rows.select(condition.fill_null(False) & ~is_rejected(rows)).to_series()
        if not mask.any():
            return rows
        self.note_rows(rows.filter(mask), code, column, message)
        self.dropped["blank"] += int(mask.sum())
        return rows.filter(~mask)

    def reject(
        self,
        rows: pl.DataFrame,
        condition: pl.Expr | pl.Series,
        code: str,
        column: str | None,
        message: Message,
    ) -> pl.DataFrame:
        """Mark wrong rows. They stay in the frame, so that other rows with their key can be rejected too."""
        mask = condition if isinstance(condition, pl.Series) else rows.select(condition).to_series()
        if not mask.any():
            return rows
        wrong = rows.filter(mask)
        self._collect(self.rejected, findings_about(wrong, code, column, message))
        if "row" in wrong.columns:
            self.reasons.append(self._describe_reasons(wrong, code, column, message))
        return rows.with_columns((is_rejected(rows) | mask.fill_null(False)).alias(REJECTED))

    def _describe_reasons(
        self, wrong: pl.DataFrame, code: str, column: str | None, message: Message
    ) -> pl.DataFrame:
        if isinstance(message, str):
            reason = pl.lit(message)
        else:
            worded = [message(row) for row in wrong.head(limits.WORDED_REJECTIONS).iter_rows(named=True)]
            reason = pl.lit(pl.Series(worded).extend_constant(code, wrong.height - len(worded)))
        file = pl.col("file").cast(pl.String) if "file" in wrong.columns else pl.lit(self.name)
        prefix = f"{column}: " if column else ""
        return wrong.select(file=file, row=pl.col("row").cast(pl.Int64), reason=pl.lit(prefix) + reason)

    def _collect(self, collected: list[Finding], found: Iterator[Finding]) -> None:
        with_file = [one if one.file else one.model_copy(update={"file": self.name}) for one in found]
        collected += with_file[: max(0, limits.FINDINGS_PER_FILE - len(collected))]
