"""Comparing two states of a table row by row, and describing the result as a change listing."""

import json
from collections.abc import Sequence

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.contracts.receipts import CHANGES, CHANGES_IN_RECEIPT, ChangeKind, Receipt, RowChange
from capsettle.formats.write import as_plain_text

OLD, NEW = pl.col("old"), pl.col("new")
CHANGE_KIND = (
    pl.when(OLD.is_null())
    .then(pl.lit(ChangeKind.ADDED.value))
    .when(NEW.is_null())
    .then(pl.lit(ChangeKind.REMOVED.value))
    .otherwise(pl.lit(ChangeKind.CHANGED.value))
)
_LISTING_ORDER = pl.col("change").cast(pl.Enum(ChangeKind))
_MAX_REVERTS_NAMED = 20


def compare_rows(table: Table, old: pl.DataFrame, new: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    """The *differences*: each row that differs, with its `change`, and its `old` and `new` values as structs.

    An old and a new row are one changed row if they agree in `table.row_identity`. `by` names more columns
    of both frames, to compare several pairs of states at once.
    """
    columns = table.schema.names()
    old, new = old.select(*by, *columns), new.select(*by, *columns)
    if not old.is_empty():
        # Equal rows can be separate amounts, so each one cancels only one of the other side.
        old, new = (rows.with_columns(_copy=pl.int_range(pl.len()).over(rows.columns)) for rows in (old, new))
        old, new = (
            rows.join(others, on=rows.columns, how="anti", nulls_equal=True)
            for rows, others in ((old, new), (new, old))
        )
    values = pl.struct(columns)
    if old.is_empty():
        paired = new.select(*by, old=pl.lit(None, pl.Struct(table.schema)), new=values)
    else:
        identity = [*by, *table.row_identity.names]
        dates_first = sorted(columns, key=lambda name: name != "first_day")
        old, new = (
            rows.sort(dates_first)
            .select(*by, *table.row_identity.columns, values.alias(side))
            .with_columns(_place=pl.int_range(pl.len()).over(identity))
            for rows, side in ((old, "old"), (new, "new"))
        )
        paired = old.join(new, on=[*identity, "_place"], how="full", nulls_equal=True, coalesce=True)
    return paired.select(*by, CHANGE_KIND.alias("change"), OLD, NEW)


def rows_of(differences: pl.DataFrame, side: pl.Expr, *more: str) -> pl.DataFrame:
    """The table's rows on one side, `OLD` or `NEW`, of some differences."""
    return differences.filter(side.is_not_null()).select(*more, side.struct.unnest())


def describe_differences(table: Table, differences: pl.DataFrame, limit: int | None = None) -> pl.DataFrame:
    """`CHANGES` in the order of a listing, after any columns by which the rows were compared."""
    by = differences.drop("change", "old", "new").columns
    names = dict.fromkeys((*table.key, *table.row_key, *table.schema))
    order = [*by, _LISTING_ORDER, *(pl.coalesce(NEW.struct[name], OLD.struct[name]) for name in names)]
    ordered = differences.lazy().sort(order).slice(0, limit).collect()
    old, new = (as_plain_text(ordered[side].struct.unnest()) for side in ("old", "new"))
    texts = ordered.with_columns(old=old.to_struct(), new=new.to_struct())
    edits = (
        pl.when(OLD.struct[name].ne_missing(NEW.struct[name])).then(
            pl.format(
                f"{name} from {{}} to {{}}", *(side.struct[name].fill_null("blank") for side in (OLD, NEW))
            )
        )
        for name in table.schema
    )
    change = pl.col("change")
    return texts.select(
        *by,
        change,
        key=_describe_key(table, pl.when(change == ChangeKind.REMOVED).then(OLD).otherwise(NEW)),
        row=pl.lit(None, pl.Int64),
        old=pl.when(change != ChangeKind.ADDED).then(_as_json(OLD)),
        new=pl.when(change != ChangeKind.REMOVED).then(_as_json(NEW)),
        detail=pl.when(change == ChangeKind.CHANGED).then(
            pl.concat_str(edits, separator="; ", ignore_nulls=True)
        ),
    )


def describe_rejections(table: Table, rejected: pl.DataFrame) -> pl.DataFrame:
    """`CHANGES`, from rows that have the table's columns, a `reason`, and perhaps their `row` in a file."""
    texts = rejected.with_columns(new=as_plain_text(rejected.select(table.schema.names())).to_struct())
    return texts.select(
        change=pl.lit(ChangeKind.REJECTED.value),
        key=_describe_key(table, NEW),
        row=(pl.col("row") if "row" in rejected.columns else pl.lit(None)).cast(pl.Int64),
        old=pl.lit(None, pl.String),
        new=_as_json(NEW),
        detail="reason",
    )


def _describe_key(table: Table, texts: pl.Expr) -> pl.Expr:
    """Such as `registration R-1, meter M-1`."""
    names = (*table.key, *table.row_key, *(["first_day"] if table.yearly else []))
    parts = (pl.lit(f"{name} ") + texts.struct[name] for name in names)
    return pl.concat_str(parts, separator=", ", ignore_nulls=True)


def _as_json(texts: pl.Expr) -> pl.Expr:
    """Without the blank columns."""
    return texts.struct.json_encode().str.replace_all(r',"\w+":null', "").str.replace(r'^\{"\w+":null,?', "{")


def join_listings(*listings: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([CHANGES.to_frame(), *listings]).sort(_LISTING_ORDER, maintain_order=True)


def add_differences(receipt: Receipt, table: Table, differences: pl.DataFrame) -> None:
    """Count the rows on the receipt, and show the first of them."""
    receipt.removed += differences.filter(change=ChangeKind.REMOVED).height
    add_listing(receipt, describe_differences(table, differences, CHANGES_IN_RECEIPT), differences.height)


def add_listing(receipt: Receipt, first_rows: pl.DataFrame, total: int) -> None:
    """`first_rows` are `CHANGES`, and begin a part of the listing that has `total` rows."""
    added = [
        RowChange(**row | {side: json.loads(row[side]) for side in ("old", "new") if row[side]})
        for row in first_rows.head(CHANGES_IN_RECEIPT).to_dicts()
    ]
    ordered = sorted([*receipt.changes, *added], key=lambda each: list(ChangeKind).index(each.change))
    receipt.changes = ordered[:CHANGES_IN_RECEIPT]
    receipt.total_changes += total


def revert_findings(
    table: Table, differences: pl.DataFrame, current: pl.DataFrame, history: pl.DataFrame
) -> list[Finding]:
    """Warn of each changed value that an earlier version had: the sign of an out-of-date file.

    `current` has the rows before the change, and `history` the rows of all their versions.
    """
    identity = table.row_identity.names

    def cells(rows: pl.DataFrame) -> pl.DataFrame:
        texts = as_plain_text(rows.select(table.schema.names()))
        named = rows.select(*table.row_identity.columns).with_columns(
            texts.select(pl.all(), _key=_describe_key(table, pl.struct(pl.all())))
        )
        return named.unpivot(index=[*identity, "_key"], variable_name="column")

    cell = [*identity, "column", "value"]
    reverted = (
        cells(rows_of(differences.filter(change=ChangeKind.CHANGED), NEW))
        .join(cells(current), on=cell, how="anti", nulls_equal=True)
        .join(cells(history), on=cell, how="semi", nulls_equal=True)
        .select("_key", "column", pl.col("value").fill_null("blank"))
        .sort(pl.all())
    )
    findings = [
        Finding(
            code="reverts_correction",
            column=column,
            message=f"{key} goes back to {value}, which had since been corrected; is the file out of date?",
        )
        for key, column, value in reverted.head(_MAX_REVERTS_NAMED).iter_rows()
    ]
    if (more := reverted.height - _MAX_REVERTS_NAMED) > 0:
        message = f"{more:,} more values go back to one that had since been corrected"
        findings.append(Finding(code="reverts_correction", message=message))
    return findings
