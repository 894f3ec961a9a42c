"""A registration is consistent within itself, and with its resource."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.source import Row, Source, findings_about, is_rejected
from capsettle.rules.case import Case

_SHARED = (
    *("resource", "area", "lead_minutes", "first_day", "last_day"),
    *("pnode", "strike_price", "automation_exception"),
)


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name != "registrations":
        return rows
    is_sound = ~is_rejected(rows).any().over("registration")
    rows = rows.with_columns(_sound=is_sound, _first=pl.col("row").first().over("registration"))

    def unlike_first(row: Row) -> str:
        return f"differs from row {row['_first']}; it must be the same on all rows of {row['registration']}"

    for name in _SHARED:
        differs = pl.col(name).ne_missing(pl.col(name).first().over("registration")) & pl.col("_sound")
        rows = source.reject(rows, differs, "inconsistent_registration", name, unlike_first)
    site, whole = ["registration", "meter"], pl.struct(table.schema.names())
    rows = source.reject(
        rows.with_columns(_first=pl.col("row").first().over(site)),
        whole.is_first_distinct() & ~pl.struct(site).is_first_distinct() & pl.col("_sound"),
        "conflict",
        "meter",
        lambda row: f"conflicts with row {row['_first']}, which has other values for meter {row['meter']}",
    )
    return rows.drop("_sound", "_first")


def errors(case: Case) -> Iterator[Finding]:
    firsts = case.registrations.unique("registration", keep="first", maintain_order=True)
    typed = firsts.join(case.resources.select("resource", "type"), on="resource", maintain_order="left")
    yield from findings_about(
        typed.filter(~pl.col("type").is_in(["demand", "prd"])),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is of type {row['type']}; only demand and prd have registrations",
    )
    for name in ("pnode", "strike_price"):
        yield from findings_about(
            typed.filter(pl.col("type") == "prd", pl.col(name).is_null()),
            "incomplete_prd",
            name,
            lambda row: f"is blank, and {row['registration']} needs it as Price Responsive Demand",
        )


def findings(case: Case) -> Iterator[Finding]:
    ordered = case.registrations.sort("meter", "first_day", maintain_order=True)
    still_running = (pl.col("last_day").shift() >= pl.col("first_day")).fill_null(True)
    yield from findings_about(
        ordered.with_columns(_other=pl.col("registration").shift()).filter(
            (pl.col("meter") == pl.col("meter").shift()) & still_running
        ),
        "shared_meter",
        "meter",
        lambda row: f"{row['meter']} is in both {row['_other']} and {row['registration']}, so counts in each",
    )
    yield from findings_about(
        case.registrations.filter((pl.col("loss_factor") < 1) | (pl.col("loss_factor") * 2 > 3)),
        "unusual_loss_factor",
        "loss_factor",
        lambda row: f"the loss factor of {row['meter']} is not from 1 to 1.5; losses of 5% are written 1.05",
    )
