"""What a receipt says about readings."""

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.contracts.receipts import Receipt

_METERS_NAMED = 50


def count(judged: pl.DataFrame, receipt: Receipt) -> None:
    for outcome, rows in judged["outcome"].value_counts().iter_rows():
        setattr(receipt, outcome, getattr(receipt, outcome) + rows)
    advice = (
        "repeat a version with another value; the later stands, but a correction should have a higher one"
    )
    receipt.findings += _by_meter(judged.filter("reuses_version"), "version_reused", advice)


def held(rows: pl.DataFrame) -> list[Finding]:
    return _by_meter(rows, "unknown_meter", "are held, and count once a registration names the meter")


def refused(rows: pl.DataFrame) -> list[Finding]:
    return _by_meter(rows, "not_your_meter", "are refused: the meter is not yours at that time")


def _by_meter(rows: pl.DataFrame, code: str, what: str) -> list[Finding]:
    if rows.is_empty():
        return []
    first_row = pl.col("row").min() if "row" in rows.columns else pl.lit(None).alias("row")
    meters = rows.group_by("meter").agg(pl.len(), first_row).sort("row", "meter")
    findings = [
        Finding(code=code, subject=meter, row=row, message=f"the readings of {meter} ({count:,}) {what}")
        for meter, count, row in meters.head(_METERS_NAMED).iter_rows()
    ]
    if (more := meters.height - _METERS_NAMED) > 0:
        findings.append(Finding(code=code, message=f"the readings of {more:,} more meters {what}"))
    return findings
