"""Reading a folder of files, in any supported formats, as one checked case."""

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

# Results may be written into the case folder, and `intervals.csv` could be mistaken for `published.csv`.
_RESULT_FILES = (
    *("intervals.csv", "performance.csv", "bills.csv", "sites.csv", "findings.csv", "capacity.csv"),
    *("frr_obligations.csv", "replacement_requests.csv", "exposure.csv", "baselines.csv", "tests.csv"),
    "alerts.csv",
)
_DOCUMENT_SUFFIXES = (".md", ".rst", ".pdf", ".docx", ".png", ".jpg", ".py", ".sh", ".bak")
_NO_FORMAT = "none"
# These errors only mean that a file is not input, unless it is named after a table.
_UNRECOGNISED_CODES = ("unknown_format", "empty_file", "bad_json")


@dataclass(frozen=True)
class LoadedCase:
    case: Case
    _file_findings: list[Finding]
    _located: Case  # with `file` and `row` columns, so that a finding can say where it is

    @cached_property
    def findings(self) -> list[Finding]:
        """Calculated on first use, since it takes another pass over the readings."""
        return self._file_findings + case_findings(self._located)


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
    tables = {name: _close_open_spans(rows, until, source) for name, rows in tables.items()}
    located = case_of(tables)
    _raise_if_any(source.rejected + case_errors(located))
    bare = case_of({name: rows.drop("file", "row") for name, rows in tables.items()})
    return LoadedCase(bare, source.findings, located)


def read_tables(folder: Path, source: Source) -> dict[str, pl.DataFrame]:
    """Each table's rows from all files, with `file` and `row`, before any check across tables."""
    if not folder.is_dir():
        raise source.error("no_folder", "is not a folder")
    parts: dict[str, dict[str, pl.DataFrame]] = {}
    for name, parsed in _read_files(folder, source):
        for table_name, rows in parsed.tables.items():
            parts.setdefault(table_name, {})[name] = rows
    _raise_if_any(source.rejected)
    if not parts:
        raise source.error("empty_case", "holds no table of a case, such as resources.csv")

    _name_meters_after_files(parts, source)
    tables = {name: merge_files(files, TABLES[name], source) for name, files in parts.items()}
    _raise_if_any(source.rejected)
    return tables


def _name_meters_after_files(parts: dict[str, dict[str, pl.DataFrame]], source: Source) -> None:
    """A utility's download has its own meter id. Saving it as `M-1.xml` assigns it to the meter M-1."""
    named = (
        rows[column]
        for table, column in (("registrations", "meter"), ("resources", "resource"))
        for rows in parts.get(table, {}).values()
    )
    known = pl.concat([pl.Series(dtype=pl.String), *named])
    for file, rows in parts.get("readings", {}).items():
        meter = Path(file).stem
        if meter in known and rows["meter"].n_unique() == 1 and (given_name := rows["meter"][0]) not in known:
            parts["readings"][file] = rows.with_columns(meter=pl.lit(meter, rows.schema["meter"]))
            message = (
                f"its meter {given_name} is not in the case, so it is taken as {meter}, after the file's name"
            )
            source.findings.append(Finding(code="assumed_meter", message=message, subject=meter, file=file))


def _raise_if_any(problems: list[Finding]) -> None:
    if problems:
        raise InputError(problems)


def _read_files(folder: Path, source: Source) -> Iterator[tuple[str, Parsed]]:
    paths = [path for path in sorted(folder.iterdir()) if not _is_skipped(path)]
    largest_first = sorted(paths, key=lambda path: -path.lstat().st_size)
    parsed = dict(
        zip(largest_first, parallel_map(partial(_read_or_explain, source), largest_first), strict=True)
    )
    for path in paths:
        source.findings.extend(parsed[path].findings)
        source.rejected.extend(one for one in parsed[path].rejected if one.code != "rejected_with_fact")
        yield printable(path.name), parsed[path]


def _read_or_explain(source: Source, path: Path) -> Parsed:
    """A file that cannot be used gives no tables, only findings that say why."""
    name = printable(path.name)
    if name in _RESULT_FILES or path.suffix.lower() in _DOCUMENT_SUFFIXES or path.is_dir():
        return _without_tables(
            [Finding(code="ignored_file", message="is not input and is ignored", file=name)], []
        )
    try:
        return read_file(path, name, source.options, compact=source.compact)
    except InputError as error:
        problem = error.problems[0]
        if problem.code == "empty_file" or (
            problem.code in _UNRECOGNISED_CODES and not table_named(path.name)
        ):
            ignored = {"code": "ignored_file", "message": f"is ignored: it {problem.message}"}
            return _without_tables([problem.model_copy(update=ignored)], [])
        return _without_tables([], list(error.problems))


def _without_tables(findings: list[Finding], rejected: list[Finding]) -> Parsed:
    return Parsed(format=_NO_FORMAT, tables={}, findings=findings, rejected=rejected, rejected_rows=0)


def _is_skipped(path: Path) -> bool:
    """Hidden files, Excel's lock files and subfolders are skipped without a finding."""
    return path.name.startswith((".", "~$")) or (path.is_dir() and not table_named(path.name))


def _close_open_spans(rows: pl.DataFrame, until: datetime | None, source: Source) -> pl.DataFrame:
    """Give `until` as the end of each row that has none, and drop those that would start after it."""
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
