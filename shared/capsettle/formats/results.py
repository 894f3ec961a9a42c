"""The result files of `settle` and `replay`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.cells.distinct import map_distinct
from capsettle.formats.write import escape_formulas
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import eastern
from capsettle.rules.frames.grid import has_sources
from capsettle.rules.frames.lookup import distinct_values

_OPTIONAL_TABLES = frozenset(
    {"sites", "capacity", "tests", "baselines", "frr_obligations", "replacement_requests", "alerts"}
)
_FINDINGS_SCHEMA = {"code": pl.String, "subject": pl.String, "file": pl.String, "row": pl.Int64}
_FINDINGS_SCHEMA |= {"column": pl.String, "message": pl.String}


def for_display(rows: pl.DataFrame) -> pl.DataFrame:
    """As people read results: Eastern times, months as `2028-10`, six decimals, and cents as dollars."""

    def format_column(name: str, dtype: pl.DataType) -> pl.Expr:
        column = pl.col(name)
        if name.endswith("_cents"):
            return (column.cast(pl.Decimal(38, 2)) / 100).alias(name.removesuffix("_cents"))
        if name.endswith("_month") and dtype == pl.Date:
            return column.dt.strftime("%Y-%m")
        if isinstance(dtype, pl.Decimal):
            return column.round(6, mode="half_away_from_zero").cast(pl.Decimal(38, 6))
        if isinstance(dtype, pl.Datetime):
            # Results have few distinct times, so format each once and look the rest up.
            times = rows.select(column.unique().drop_nulls())
            texts = times.select(eastern(column).dt.strftime("%Y-%m-%dT%H:%M:%S%:z"))
            return column.replace_strict(times[name], texts[name], default=None, return_dtype=pl.String)
        if dtype == pl.Boolean:
            return column.replace_strict({True: "yes", False: "no"}, default=None, return_dtype=pl.String)
        return column

    return rows.select(format_column(name, dtype) for name, dtype in rows.schema.items())


def result_tables(results: Results) -> dict[str, pl.DataFrame]:
    key = ["start", "kind", "resource", "seller"]
    optional = ("base_part", "physical_part", "telemetry_mw")
    used = [name for name in optional if (results.performance[name] > 0).any()]
    figures = (*MW_COLUMNS, "charge_cents", "credit_cents", "no_data_mw", "flags")
    tables = {
        "intervals": results.intervals.sort("start"),
        "performance": _sort_by(results.performance.select(*key, *figures, *used), key),
        "bills": results.bills,
        **{name: rows.sort(pl.all()) for name, rows in results.extra.items()},
    }
    if results.sites is not None:
        sites = results.sites if has_sources(results.sites) else results.sites.drop("source")
        tables["sites"] = _sort_by(sites, ["start", "resource", "registration", "meter"])
    return tables


def _sort_by(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """A faster `sort`: rank each text column's distinct values once, then sort the rows by those ranks."""
    names = {
        name: pl.Enum(distinct_values(rows[name]).sort()) for name in key if rows[name].dtype == pl.String
    }
    return rows.sort(pl.col(name).cast(names[name]).to_physical() if name in names else name for name in key)


def write_results(results: Results, findings: Sequence[Finding], out_dir: Path) -> None:
    write_figures(results, out_dir)
    write_findings(findings, out_dir)


def write_figures(results: Results, out_dir: Path) -> None:
    tables = result_tables(results)
    write_tables(tables, out_dir)
    # Delete what an earlier run left, or it would be mistaken for a result of this one.
    for name in {"findings", *_OPTIONAL_TABLES} - tables.keys():
        (out_dir / f"{name}.csv").unlink(missing_ok=True)


def write_findings(findings: Sequence[Finding], out_dir: Path) -> None:
    rows = pl.DataFrame([finding.model_dump() for finding in findings], schema=_FINDINGS_SCHEMA)
    write_tables({"findings": rows}, out_dir)


def write_tables(tables: Mapping[str, pl.DataFrame], out_dir: Path) -> None:
    out_dir.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        safe = rows.with_columns(
            map_distinct(texts, _escape_series) for texts in rows.select(pl.col(pl.String))
        )
        for_display(safe).write_csv(out_dir / f"{name}.csv")


def _escape_series(texts: pl.Series) -> pl.Series:
    return pl.select(escape_formulas(pl.lit(texts))).to_series()
