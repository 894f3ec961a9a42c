"""What each submitted reading is, beside those already held: new, a correction, or nothing new."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.ownership import authorised
from capsettle_metering.record import KEY, STORED

_VALUES = ("kw", "comparison_kw", "estimated")
_VERSION = pl.col("version")


def judged(given: pl.DataFrame, earlier: pl.DataFrame, owners: pl.DataFrame, sender: str) -> pl.DataFrame:
    """`STORED`, with each row's `outcome`, whether it is to be `kept`, and whether it `reuses_version`.

    A row without a version is numbered after the standing one, and takes from it what it leaves blank:
    only a blank that the sender has numbered withdraws a value.
    """
    if earlier.is_empty() and given["version"].null_count() == given.height:
        return _all_new(given)
    # What a stranger sent before the meter was registered must not show through in anyone's receipt.
    relevant = pl.concat([earlier.filter(sender=sender), authorised(earlier, owners)])
    newest_last = relevant.sort("version", "submission")
    rows = (
        given.with_columns(
            version=pl.when(pl.len().over(KEY) > 1).then(_VERSION.fill_null(1)).otherwise(_VERSION)
        )
        .join(_renamed(newest_last, KEY, "standing"), on=KEY, how="left")
        .join(_renamed(newest_last, [*KEY, "version"], "twin"), on=[*KEY, "version"], how="left")
        .join(earlier.group_by(KEY).agg(rows_held=pl.col("ordinal").max()), on=KEY, how="left")
        .with_columns(
            pl.when(_VERSION.is_null())
            .then(pl.coalesce(name, f"standing_{name}"))
            .otherwise(name)
            .alias(name)
            for name in ("kw", "comparison_kw")
        )
    )
    standing_version = pl.col("standing_version")
    repeats = (
        pl.when(_VERSION.is_null()).then(_repeats("standing", sender)).otherwise(_repeats("twin", sender))
    )
    replaces = standing_version.is_not_null() & (standing_version <= _VERSION).fill_null(True)
    outcome = (
        pl.when(_equals("twin") | (replaces & _equals("standing")))
        .then(pl.lit("duplicate"))
        .when(replaces)
        .then(pl.lit("corrected"))
        .otherwise(pl.lit("accepted"))
    )
    return (
        rows.with_columns(
            outcome=outcome,
            kept=~repeats,
            reuses_version=pl.col("twin_sender").is_not_null() & ~_equals("twin"),
            version=_VERSION.fill_null(standing_version.fill_null(0) + 1),
        )
        .with_columns(ordinal=pl.col("rows_held").fill_null(0) + pl.col("kept").cum_sum().over(KEY))
        .select(*STORED, "outcome", "kept", "reuses_version")
    )


def _all_new(given: pl.DataFrame) -> pl.DataFrame:
    one = pl.lit(1, pl.Int64)
    return given.with_columns(
        version=one, ordinal=one, outcome=pl.lit("accepted"), kept=True, reuses_version=False
    )


def _renamed(newest_last: pl.DataFrame, key: list[str], prefix: str) -> pl.DataFrame:
    details = pl.col(*_VALUES, "sender", "version").name.prefix(f"{prefix}_")
    return newest_last.unique(key, keep="last").select(*key, details)


def _equals(prefix: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(f"{prefix}_{name}")) for name in _VALUES)


def _repeats(prefix: str, sender: str) -> pl.Expr:
    """A joint owner's equal reading is still kept: it must stand if the other owner leaves."""
    return _equals(prefix) & pl.col(f"{prefix}_sender").is_in([sender, OPERATOR_SENDER]).fill_null(False)
