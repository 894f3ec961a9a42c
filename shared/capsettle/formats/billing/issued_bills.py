"""Issued bills without servers: a folder for each month, written once, with a digest of each file."""

import hashlib
import tempfile
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path

import polars as pl
from pydantic import AwareDatetime, BaseModel, ValidationError

from capsettle.formats.billing.previous_results import read_basis, read_results
from capsettle.formats.results import for_display, write_results
from capsettle.formats.source import Source
from capsettle.formats.write import to_csv
from capsettle.rules.billing.corrections import CAUSES, CORRECTIONS, Basis
from capsettle.rules.billing.issuing import ISSUED
from capsettle.rules.billing.results import Results
from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.rules.billing.statements import Issue
from capsettle.rules.frames import stack

_RECORD, _LINES, _CORRECTIONS = "issue.json", "issued.csv", "corrections.csv"
_CAUSES = "causes.csv"  # only where a correction to the rules moved something
_CAUSE_COLUMNS = pl.Schema(
    {name: dtype for name, dtype in CAUSES.items() if name not in ("at", "author", "sender")}
)
_READ_ONLY = 0o444


class _Record(BaseModel):
    bill_month: date
    issued_at: AwareDatetime
    issued_by: str
    scope: str
    follows: date | None
    rules_revision: int = 0
    sha256: dict[str, str]


@dataclass(frozen=True)
class IssuedFolder:
    path: Path
    scope: str

    @cached_property
    def issues(self) -> dict[date, Issue]:
        """Raises `InputError` if a bill has been changed or taken away."""
        found: dict[date, Issue] = {}
        for folder in sorted(self.path.glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]")):
            record, source = _load_verified_record(folder), Source(str(folder))
            if record.scope != self.scope:
                raise source.error(
                    "wrong_scope", f"was issued in {record.scope} scope; give --scope {record.scope}"
                )
            if record.follows != max(found, default=None):
                raise source.error(
                    "issued_bill_changed", "does not follow the bill before it; restore that one"
                )
            found[record.bill_month] = Issue(record.bill_month, record.issued_at, record.issued_by)
        return found

    def lines(self) -> pl.DataFrame:
        return stack([self._read(month, _LINES, ISSUED) for month in self.issues], ISSUED)

    def corrections(self, month: date) -> pl.DataFrame:
        return self._read(month, _CORRECTIONS, CORRECTIONS)

    def causes(self, month: date) -> pl.DataFrame:
        """`CAUSES`. A folder has no record of submissions, so these are all corrections to the rules."""
        if not (self.path / f"{month:%Y-%m}" / _CAUSES).exists():
            return CAUSES.to_frame()
        return pl.concat([CAUSES.to_frame(), self._read(month, _CAUSES, _CAUSE_COLUMNS)], how="diagonal")

    def last_rules_revision(self) -> int:
        return _load_verified_record(self.path / f"{max(self.issues):%Y-%m}").rules_revision

    def last_basis(self) -> Basis | None:
        return read_basis(self.path / f"{max(self.issues):%Y-%m}") if self.issues else None

    def bills_when_issued(self, bill_month: date) -> pl.DataFrame:
        return read_basis(self.path / f"{bill_month:%Y-%m}").bills

    def _read(self, month: date, name: str, schema: pl.Schema) -> pl.DataFrame:
        return read_results(
            self.path / f"{month:%Y-%m}" / name, [each.removesuffix("_cents") for each in schema]
        )

    def add(
        self,
        month: date,
        lines: pl.DataFrame,
        corrections: pl.DataFrame,
        causes: pl.DataFrame,
        results: Results,
        by: str,
    ) -> None:
        """Write the month's folder atomically. An existing one is never replaced."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.path, prefix=".") as scratch:
            draft = Path(scratch, "bill")
            write_results(results, [], draft)
            (draft / "findings.csv").unlink()
            for name, rows in ((_LINES, lines), (_CORRECTIONS, corrections)):
                (draft / name).write_bytes(to_csv(for_display(rows)))
            if causes.height:
                (draft / _CAUSES).write_bytes(to_csv(for_display(causes.select(_CAUSE_COLUMNS.names()))))
            record = _Record(
                bill_month=month,
                issued_at=datetime.now(UTC),
                issued_by=by,
                scope=self.scope,
                follows=max(self.issues, default=None),
                rules_revision=RULES_REVISION,
                sha256={file.name: _digest(file) for file in sorted(draft.iterdir())},
            )
            (draft / _RECORD).write_text(record.model_dump_json(indent=2), encoding="utf-8")
            for file in draft.iterdir():
                file.chmod(_READ_ONLY)
            draft.rename(self.path / f"{month:%Y-%m}")


def _load_verified_record(folder: Path) -> _Record:
    try:
        record = _Record.model_validate_json((folder / _RECORD).read_bytes())
        changed = [name for name, digest in record.sha256.items() if _digest(folder / name) != digest]
    except ValidationError:
        changed = [_RECORD]
    except FileNotFoundError as error:
        changed = [Path(error.filename).name]
    if changed or f"{record.bill_month:%Y-%m}" != folder.name:
        message = "is not as it was issued; restore it, since later bills build on it"
        raise Source(str(folder.joinpath(*changed[:1]))).error("issued_bill_changed", message)
    return record


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
