"""What a submission leaves under the keys that it names: replacing, merging and withdrawing rows.

A registration is stored and published as one value that holds all its years. So these functions, and not the
store, are what keeps one year's list from replacing another's.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Literal

import polars as pl

from capsettle.contracts.columns import Identity, Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.rules.calendar import in_force
from capsettle.rules.portfolio.registrations import LIST_YEAR, registrations_in_force
from capsettle.validation.reporting import findings_about

WithdrawalScope = Literal["site", "year"]


@dataclass(frozen=True)
class Change:
    """What to do to one table: `rows` replace the facts under their keys, or with `withdraw` remove them.

    With `merge`, they replace only the rows that have their `table.row_key`. `only` narrows the withdrawal of
    a registration to the rows' sites, their years, or both.
    """

    table: Table
    rows: pl.DataFrame
    version: int | None = None
    withdraw: bool = False
    merge: bool = False
    only: Collection[WithdrawalScope] = ()

    @property
    def target(self) -> Identity:
        """What a stored row must have in common with a row that was sent, to be replaced or removed."""
        table = self.table
        if not self.withdraw:
            return table.row_identity if self.merge else table.fact_identity
        site = table.row_key if "site" in self.only else ()
        year = [LIST_YEAR] if "year" in self.only else []
        return Identity((*map(pl.col, (*table.key, *site)), *year))

    @property
    def takes_whole_keys(self) -> bool:
        """Whether nothing that is stored under the keys can remain."""
        return len(self.target.parts) == len(self.table.key)


def apply_change(change: Change, stored: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
    """The rows under the keys afterwards. `sent` is `change.rows`, with at least the columns of `stored`."""
    sent = sent.select(stored.columns)
    is_plain = change.takes_whole_keys or stored.is_empty()
    remaining = stored.clear() if is_plain else change.target.absent_from(stored, sent)
    if change.withdraw:
        return remaining
    rows = pl.concat([remaining, sent])
    if change.merge and change.table.yearly and not stored.is_empty():
        _refuse_undated_merge(change, stored)
        return _with_sites_carried_over(stored, sent, rows)
    return rows


def restored_site_findings(stored: pl.DataFrame, remaining: pl.DataFrame) -> list[Finding]:
    """When the last row of a year's list goes, the sites of the list before it are in force again."""
    row = ["registration", "meter", "first_day"]
    before, after = (registrations_in_force(rows).select(*row, "last_day") for rows in (stored, remaining))
    restored = before.join(after, on=row, nulls_equal=True, suffix="_now").filter(
        pl.col("last_day") < pl.col("last_day_now").fill_null(date.max)
    )
    return [
        Finding(
            code="site_restored",
            subject=meter,
            message=f"{meter} is back in {registration} after {last_day}, as the list that ended it is gone",
        )
        for registration, meter, last_day in restored.sort(row)
        .select("registration", "meter", "last_day")
        .rows()
    ]


def _refuse_undated_merge(change: Change, stored: pl.DataFrame) -> None:
    """Such rows would start a list that ends when the stored ones begin, and so correct nothing."""
    all_dated = stored.group_by("registration").agg(undated=pl.col("first_day").has_nulls()).remove("undated")
    undated = change.rows.filter(pl.col("first_day").is_null()).join(all_dated, on="registration", how="semi")
    problems = findings_about(
        undated,
        "undated_merge",
        "first_day",
        lambda row: f"is blank, but {row['registration']} has dates; give the day from which this row counts",
    )
    if not undated.is_empty():
        raise InputError([*problems, Finding(code="not_stored", message="no registration was changed")])


def _with_sites_carried_over(stored: pl.DataFrame, sent: pl.DataFrame, merged: pl.DataFrame) -> pl.DataFrame:
    """A merge that starts a list, or starts it sooner, takes days from the list before. Copy in its sites."""
    site = ["registration", "meter"]
    for year in sent.select(LIST_YEAR.drop_nulls().unique().sort()).to_series():
        of_year = LIST_YEAR.eq_missing(year)
        was = stored.filter(of_year).group_by("registration").agg(_began=pl.col("first_day").min())
        starts = (
            sent.filter(of_year)
            .group_by("registration")
            .agg(_begins=pl.col("first_day").min())
            .join(was, on="registration", how="left")
            .filter(pl.col("_begins") < pl.col("_began").fill_null(date.max))
        )
        # A site that is sent with a later day than the list begins on needs its old row until then.
        sent_from = sent.filter(of_year).group_by(site).agg(_sent_from=pl.col("first_day").min())
        earlier = registrations_in_force(merged.filter(LIST_YEAR.lt(year).fill_null(True)))
        copies = (
            earlier.join(starts, on="registration")
            .filter(in_force(pl.col("_begins")))
            .join(sent_from, on=site, how="left")
            .filter(pl.col("_begins") < pl.col("_sent_from").fill_null(date.max))
            .with_columns(
                first_day="_begins",
                last_day=pl.min_horizontal("last_day", pl.col("_began", "_sent_from") - pl.duration(days=1)),
            )
        )
        merged = pl.concat([merged, copies.select(merged.columns)])
    return merged
