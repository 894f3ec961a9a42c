"""Which of a registration's rows are in force on which days.

A registration has a list of sites for each Delivery Year in which a `first_day` falls, and its rows with no
`first_day` are the earliest list. A list begins on its earliest `first_day`. On any day, the latest list that
has begun is in force.
"""

from datetime import date

import polars as pl

from capsettle.rules.calendar import year_of

LIST_YEAR = year_of(pl.col("first_day"))  # null for the undated list


def with_next_list(registrations: pl.DataFrame) -> pl.DataFrame:
    """Add `next_list_day`: the day on which the registration's next list begins, if it has one."""
    rows = registrations.with_columns(_year=LIST_YEAR)
    lists = (
        rows.group_by("registration", "_year")
        .agg(begins=pl.col("first_day").min().fill_null(date.min))
        .sort("registration", "begins")
    )
    has_next = pl.col("registration") == pl.col("registration").shift(-1)
    following = lists.select(
        "registration", "_year", next_list_day=pl.when(has_next).then(pl.col("begins").shift(-1))
    )
    on = ["registration", "_year"]
    return rows.join(following, on=on, how="left", nulls_equal=True, maintain_order="left").drop("_year")


def registrations_in_force(registrations: pl.DataFrame) -> pl.DataFrame:
    """The same rows, each ended before its registration's next list, so that its own days say when it counts.

    It needs all the rows of each registration. Applied again, it changes nothing.
    """
    if registrations["first_day"].n_unique() <= 1:
        return registrations
    last_day = pl.min_horizontal("last_day", pl.col("next_list_day") - pl.duration(days=1))
    return with_next_list(registrations).with_columns(last_day=last_day).drop("next_list_day")
