"""A folder of files, clean or as they came, as one checked case."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.tables import TABLES, case_of
from capsettle.formats.options import ReadOptions
from capsettle.formats.parallel import parallel_map
from capsettle.formats.readers.case_table import table_named
from capsettle.formats.reading import Parsed, read_file
from capsettle.formats.rows.checks import LONGEST_EVENT_DAYS
from capsettle.formats.rows.duplicates import merge_files
from capsettle.formats.source import Source
from capsettle.rules.calendar import EASTERN, INSTANT
from capsettle.rules.case import Case
from capsettle.validation.checks import case_errors, case_findings
from capsettle.validation.reporting import findings_about, printable

# `intervals.csv` has the columns of `published.csv`, and must not be taken for it.
_RESULTS = (
    *("intervals.csv", "performance.csv", "bills.csv", "sites.csv", "findings.csv", "capacity.csv"),
    *("frr_obligations.csv", "replacement_requests.csv", "exposure.csv", "baselines.csv", "tests.csv"),
    "alerts.csv",
)
_PROSE = (".md", ".rst", ".pdf", ".docx", ".png", ".jpg", ".py", ".sh", ".bak")
_NOT_OURS = ("unknown_format", "empty_file", "bad_json")


@dataclass(frozen=True)
class LoadedCase:
    case: Case
    _of_files: list[Finding]
    _placed: Case  # each row with its file and row number

    @cached_property
    def findings(self) -> list[Finding]:
        """Found when they are first asked for, since that takes another pass over the readings."""
        return self._of_files + case_findings(self._placed)


def read_case(
    folder: Path,
    *,
    until: datetime | None = None,
    options: ReadOptions | None = None,
    compact: bool = False,
) -> LoadedCase:
    """Read every file in the folder; whatever is still open ends at `until`. Any wrong row is an error."""
    source = Source(str(folder), options or ReadOptions(), compact=compact)
    tables = read_tables(folder, source)
    tables = {name: _closed(rows, until, source) for name, rows in tables.items()}
    placed = case_of(tables)
    _stop_for(source.rejected + case_errors(placed))
    bare = case_of({name: rows.drop("file", "row") for name, rows in tables.items()})
    return LoadedCase(bare, source.findings, placed)


def read_tables(folder: Path, source: Source) -> dict[str, pl.DataFrame]:
    """Each table's rows from all files, with `file` and `row`, before any check across tables."""
    if not folder.is_dir():
        raise source.error("no_folder", "is not a folder")
    parts: dict[str, dict[str, pl.DataFrame]] = {}
    for name, parsed in _read_files(folder, source):
        for table_name, rows in parsed.tables.items():
            parts.setdefault(table_name, {})[name] = rows
    _stop_for(source.rejected)
    if not parts:
        raise source.error("empty_case", "holds no table of a case, such as resources.csv")

    _name_meters_after_files(parts, source)
    tables = {name: merge_files(files, TABLES[name], source) for name, files in parts.items()}
    _stop_for(source.rejected)
    return tables


def _name_meters_after_files(parts: dict[str, dict[str, pl.DataFrame]], source: Source) -> None:
    """A download has the utility's own id. Saved as `M-1.xml`, it belongs to the case's meter M-1."""
    named = (
        rows[column]
        for table, column in (("registrations", "meter"), ("resources", "resource"))
        for rows in parts.get(table, {}).values()
    )
    known = pl.concat([pl.Series(dtype=pl.String), *named])
    for file, rows in parts.get("readings", {}).items():
        meter = Path(file).stem
        if meter in known and rows["meter"].n_unique() == 1 and (own := rows["meter"][0]) not in known:
            parts["readings"][file] = rows.with_columns(meter=pl.lit(meter, rows.schema["meter"]))
            message = f"its meter {own} is not in the case, so it is taken as {meter}, after the file's name"
            source.findings.append(Finding(code="assumed_meter", message=message, subject=meter, file=file))


def _stop_for(problems: list[Finding]) -> None:
    if problems:
        raise InputError(problems)


def _read_files(folder: Path, source: Source) -> Iterator[tuple[str, Parsed]]:
    paths = [path for path in sorted(folder.iterdir()) if not _is_passed_over(path)]
    largest_first = sorted(paths, key=lambda path: -path.lstat().st_size)
    parsed = dict(zip(largest_first, parallel_map(partial(_read, source), largest_first), strict=True))
    for path in paths:
        source.findings.extend(parsed[path].findings)
        source.rejected.extend(one for one in parsed[path].rejected if one.code != "rejected_with_fact")
        yield printable(path.name), parsed[path]


def _read(source: Source, path: Path) -> Parsed:
    """A file that cannot be used has no tables, and says why."""
    name = printable(path.name)
    if name in _RESULTS or path.suffix.lower() in _PROSE or path.is_dir():
        return _unused([Finding(code="ignored_file", message="is not input and is ignored", file=name)], [])
    try:
        return read_file(path, name, source.options, compact=source.compact)
    except InputError as error:
        problem = error.problems[0]
        if problem.code == "empty_file" or (problem.code in _NOT_OURS and not table_named(path.name)):
            ignored = {"code": "ignored_file", "message": f"is ignored: it {problem.message}"}
            return _unused([problem.model_copy(update=ignored)], [])
        return _unused([], list(error.problems))


def _unused(findings: list[Finding], rejected: list[Finding]) -> Parsed:
    return Parsed(format="", tables={}, findings=findings, rejected=rejected, rejected_rows=0)


def _is_passed_over(path: Path) -> bool:
    return path.name.startswith((".", "~$")) or (path.is_dir() and not table_named(path.name))


def _closed(rows: pl.DataFrame, until: datetime | None, source: Source) -> pl.DataFrame:
    if "end" not in rows.columns or not rows["end"].has_nulls():
        return rows
    is_open = pl.col("end").is_null()
    if until is None:
        message = "is blank, so this is still open; say how far to settle with --until TIME"
        source.rejected.extend(findings_about(rows.filter(is_open), "open_end", "end", message))
        return rows
    end = (
        pl.lit(until if until.tzinfo else until.replace(tzinfo=EASTERN))
        .dt.convert_time_zone("UTC")
        .cast(INSTANT)
    )
    too_long = is_open & ((end - pl.col("start")).dt.total_days() > LONGEST_EVENT_DAYS)
    message = "is blank, and --until is more than a year after start"
    source.rejected.extend(findings_about(rows.filter(too_long), "too_long", "end", message))
    return rows.filter(~is_open | (pl.col("start") < end)).with_columns(pl.col("end").fill_null(end))
