"""Checks on one file's typed rows, listed in `ROW_CHECKS` at the end of this module.

A check marks wrong rows with `source.reject` and returns the frame. Whatever needs a second table is checked
in `capsettle.validation`.
"""

from calendar import FRIDAY
from collections.abc import Callable, Collection
from decimal import Decimal

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.periods import Days
from capsettle.contracts.tables import TABLES
from capsettle.formats.cells.action_names import is_harmless, likely_intended_action, settling_action
from capsettle.formats.rows.types import MEASURED_COLUMNS
from capsettle.formats.source import Source, is_rejected
from capsettle.rules import tariff
from capsettle.rules.billing.bills import bills_through_may
from capsettle.rules.calendar import hour_of, month_name, year_of
from capsettle.rules.frames.runs import without_long_runs
from capsettle.rules.portfolio.holdings import IS_BASE
from capsettle.rules.portfolio.registrations import LIST_YEAR
from capsettle.rules.portfolio.replacements import IS_RETROACTIVE
from capsettle.validation.dispatches import IS_SYSTEM_OUTAGE
from capsettle.validation.registrations import REGISTRATION_COLUMNS
from capsettle.validation.reporting import Row, plain_time, quoted

_MOST_ACTION_NAMES = 1000
# A span is expanded to a row for each day, so a mistyped year could exhaust memory.
LONGEST_SPAN_YEARS = 20
# Data loggers often write a timestamp a few seconds late.
LATE_SECONDS = 30
_MICROSECONDS = 10**6
# A spreadsheet turns 2022-12 into a date, which it saves as 2022-12-01 or 12/1/2022.
_MONTH = pl.coalesce(
    (pl.col("event_month") + "-01").str.to_date("%Y-%m-%d", strict=False),
    pl.col("event_month").str.extract(r"^(\d{4}-\d\d-\d\d)").str.to_date("%Y-%m-%d", strict=False),
    pl.col("event_month").str.extract(r"^(\d+/0?1/\d{4})$").str.to_date("%m/%d/%Y", strict=False),
)
TRANSFER_STEP_MW = Decimal("0.1")
# Likewise, an event is expanded to a row for each five minutes.
LONGEST_EVENT_DAYS = 366
_WINTER_MONTHS = (12, 1, 2)


def _normalise_action_names(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """Give each action the tariff's name. A misspelt one would silently settle nothing, so it is rejected."""
    action = pl.col("action")
    names = rows["action"].unique().drop_nulls().to_list()
    if len(names) > _MOST_ACTION_NAMES:
        raise source.error(
            "too_large", f"has more than {_MOST_ACTION_NAMES:,} kinds of action", column="action"
        )
    settling = {name: known for name in names if (known := settling_action(name))}
    suggestions = {
        name: likely_intended_action(name) for name in names if name not in settling and not is_harmless(name)
    }
    source.note_rows(
        rows.filter(action.is_in([name for name, suggestion in suggestions.items() if not suggestion])),
        "unknown_action",
        "action",
        lambda row: f"{quoted(row['action'])} is not a known action, so it declares nothing",
    )
    rows = source.reject(
        rows,
        action.is_in([name for name, suggestion in suggestions.items() if suggestion]),
        "misspelt_action",
        "action",
        lambda row: (
            f"{quoted(row['action'])} is not a known action; did you mean {suggestions[row['action']]}?"
        ),
    )
    return rows.with_columns(action.replace(settling)) if settling else rows


def _check_span_years(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    too_long = year_of(pl.col("last_day")) - year_of(pl.col("first_day")) >= LONGEST_SPAN_YEARS
    if table.name == "commitments":  # Only a priced commitment is expanded into days.
        too_long &= pl.col("clearing_price").is_not_null()
    message = f"is {LONGEST_SPAN_YEARS} or more Delivery Years after first_day"
    return source.reject(rows, too_long, "too_long", "last_day", message)


def _check_cleared_price(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    unpriced = (pl.col("cleared_mw") > 0) & pl.col("clearing_price").is_null()
    return source.reject(rows, unpriced, "no_price", "clearing_price", "is needed with cleared_mw")


def _check_ucap_factor(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    return source.reject(rows, pl.col("ucap_factor") == 0, "out_of_range", "ucap_factor", "is zero")


def _drop_missing_values(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """A blank reading or price is missing data, never a zero."""
    column = MEASURED_COLUMNS[table.name]
    if not rows[column].has_nulls():
        return rows
    missing = pl.col(column).is_null() & ~is_rejected(rows)
    if "comparison_kw" in rows.columns:
        # A blank correction withdraws the reading before it, so it has to stay.
        missing &= pl.col("comparison_kw").is_null() & (pl.col("version").fill_null(1) <= 1)
    name = rows.columns[0]
    blanks = rows.filter(missing).group_by(name, maintain_order=True)

    def message(row: Row) -> str:
        count = "1 value is" if row["len"] == 1 else f"{row['len']:,} values are"
        return f"{count} missing for {row[name]} (not zero), from {plain_time(row['start'])}"

    source.note_rows(blanks.agg(pl.col("row", "start").first(), pl.len()), "missing_value", column, message)
    kept = rows.filter(~missing)
    source.dropped["blank"] += rows.height - kept.height
    return kept


def _align_starts(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """Round a slightly late start down to its interval, and reject any other that is not on one."""
    minutes = pl.col("minutes") if "minutes" in rows.columns else pl.lit(5)
    past_start_us = pl.col("start").dt.epoch("us") % (minutes * (60 * _MICROSECONDS))
    times = rows
    # When all readings have one length, checking each distinct start is enough, and far quicker.
    if "minutes" in rows.columns and (lengths := without_long_runs(rows["minutes"])).len() == 1:
        times = without_long_runs(rows["start"]).to_frame().join(lengths.to_frame(), how="cross")
    if not times.select((past_start_us != 0).any()).item():
        return rows

    def message(row: Row) -> str:
        return f"{plain_time(row['start'])} is not the start of a {row.get('minutes', 5)}-minute interval"

    is_near = past_start_us < LATE_SECONDS * _MICROSECONDS
    rows = source.reject(rows, ~is_near & ~is_rejected(rows), "misaligned", "start", message)
    return rows.with_columns(pl.col("start").dt.truncate("1m"))


def _check_auction_sales(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    tenths = pl.col("ucap_mw") * 10
    rows = source.reject(rows, tenths != tenths.floor(), "bad_sale", "ucap_mw", "must be in steps of 0.1 MW")
    return source.reject(
        rows, pl.col("buyer") == pl.col("seller"), "bad_sale", "buyer", "is the seller itself"
    )


def _normalise_event_months(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    return source.reject(
        rows,
        pl.col("event_month").is_not_null() & (_MONTH.dt.year() >= 2000).not_().fill_null(True),
        "bad_value",
        "event_month",
        lambda row: f"{quoted(row['event_month'])} is not a month such as 2022-12",
    ).with_columns(event_month=pl.coalesce(month_name(_MONTH), "event_month"))


def _check_instalments(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """A row that names a seller is that seller's election. Any other extends the billing for all sellers."""
    bills, rate = pl.col("bills"), pl.col("interest_rate")
    left, extra = bills_through_may(_MONTH).clip(0), tariff.MOST_BILLS_AFTER_MAY
    is_election = pl.col("seller").is_not_null()

    def reject(is_wrong: pl.Expr, column: str, message: str) -> pl.DataFrame:
        return source.reject(rows, is_wrong, "bad_instalments", column, message)

    rows = reject(
        is_election & (pl.col("event_month") != tariff.ELECTION_MONTH),
        "seller",
        f"only charges of {tariff.ELECTION_MONTH} had an election; leave it blank for all sellers",
    )
    rows = reject(
        is_election & (bills != left) & (bills != left + extra), "bills", "an election is of 3 or 9 bills"
    )
    rows = reject(
        is_election & (bills > left) & rate.is_null(), "interest_rate", "is blank, and 9 bills bear interest"
    )
    rows = reject(~is_election & (rate > 0), "interest_rate", "only a seller's election bears interest")
    rows = reject(
        ~is_election & (left >= extra),
        "event_month",
        f"has {extra} or more bills left in its Delivery Year, so it cannot be extended",
    )
    return reject(
        ~is_election & ~bills.is_between(left, left + extra),
        "bills",
        f"must be those left in the Delivery Year, and at most {extra} more",
    )


def _check_transfer_size(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """RAA Schedule 6.1 §H; Manual 18 §3A.7."""
    uneven = pl.col("icap_mw") != pl.col("icap_mw").round(1)
    return source.reject(
        rows, uneven, "uneven_transfer", "icap_mw", f"is not a multiple of {TRANSFER_STEP_MW} MW"
    )


def _check_product_years(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """Base Capacity and Aggregate Resources exist only in certain Delivery Years."""
    first, last = tariff.BASE_CAPACITY_DAYS
    outside = (pl.col("first_day") < first) | (pl.col("last_day") > last)
    rows = source.reject(
        rows, IS_BASE & outside, "no_such_product", "product", f"base exists only from {first} to {last}"
    )
    unpriced = (
        IS_BASE & ~tariff.IS_TRANSITION_YEAR.at(pl.col("last_day")) & pl.col("clearing_price").is_null()
    )
    rows = source.reject(
        rows, unpriced, "blank", "clearing_price", "is blank, and Base Capacity is charged by it"
    )
    too_early = pl.col("aggregate").is_not_null() & (pl.col("first_day") < tariff.AGGREGATES_SINCE)
    message = f"Aggregate Resources exist only from {tariff.AGGREGATES_SINCE}"
    return source.reject(rows, too_early, "no_such_product", "aggregate", message)


def _check_registrations(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """A year's rows must agree on the registration's own columns, and have each site once on any day."""
    fact = ["registration", "_year"]
    is_valid = ~is_rejected(rows).any().over("registration")
    rows = rows.with_columns(_valid=is_valid, _year=LIST_YEAR).with_columns(
        _first=pl.col("row").first().over(fact)
    )

    def unlike_first(row: Row) -> str:
        return f"differs from row {row['_first']}; it must be the same on all rows of {row['registration']}"

    for name in REGISTRATION_COLUMNS:
        differs = pl.col(name).ne_missing(pl.col(name).first().over(fact)) & pl.col("_valid")
        rows = source.reject(rows, differs, "inconsistent_registration", name, unlike_first)
    site = ["registration", "_year", "meter"]
    repeated = rows.with_row_index("_place").filter(pl.struct(site).is_duplicated(), "_valid")
    if not repeated.is_empty():
        last_day = Days().last_day()
        ordered = repeated.unique(table.schema.names(), keep="first").sort("first_day", "_place")
        lasts_longest = pl.when(last_day == last_day.cum_max()).then("row").forward_fill()
        overlaps = Days().first_day() <= last_day.cum_max().shift()
        rivals = ordered.select("_place", _rival=pl.when(overlaps).then(lasts_longest.shift()).over(site))
        rows = source.reject(
            rows.with_row_index("_place").join(rivals, on="_place", how="left", maintain_order="left"),
            pl.col("_rival").is_not_null(),
            "conflict",
            "meter",
            lambda row: (
                f"conflicts with row {row['_rival']}, which has other values for meter {row['meter']}"
            ),
        ).drop("_place", "_rival")
    return rows.drop("_valid", "_first", "_year")


def _check_replacements(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    replacement = pl.col("replacement")
    rows = source.reject(
        rows, replacement == pl.col("resource"), "bad_replacement", "replacement", "is the resource itself"
    )
    message = "is blank, and a retroactive request must name a resource"
    return source.reject(rows, IS_RETROACTIVE & replacement.is_null(), "blank", "replacement", message)


def _check_span_order(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    for first, last in (("start", "end"), ("first_day", "last_day")):
        if first in table.schema and last in table.schema:
            rows = source.reject(rows, pl.col(last) < pl.col(first), "backwards", last, f"is before {first}")
    return rows


def _check_event_length(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    too_long = (pl.col("end") - pl.col("start")).dt.total_days() > LONGEST_EVENT_DAYS
    return source.reject(rows, too_long, "too_long", "end", "is more than a year after start")


def _check_maintenance_outages(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    for name in ("first_day", "last_day"):
        out_of_season = ~pl.col(name).dt.month().is_in(tariff.MAINTENANCE_MONTHS)
        rows = source.reject(rows, out_of_season, "bad_outage", name, "is not from October to April")
    days, most = (pl.col("last_day") - pl.col("first_day")).dt.total_days() + 1, tariff.MOST_MAINTENANCE_DAYS
    message = f"makes the outage longer than {most} days; give an extension a row of its own"
    rows = source.reject(rows, days > most, "bad_outage", "last_day", message)
    is_weekday = pl.col("first_day").dt.weekday() <= FRIDAY + 1
    message = "maintenance of the dispatch system is for one Saturday or Sunday"
    return source.reject(rows, IS_SYSTEM_OUTAGE & (is_weekday | (days > 1)), "bad_outage", "reason", message)


def _check_clock_hours(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    off_the_hour = pl.col("start") != hour_of(pl.col("start"))
    return source.reject(rows, off_the_hour, "misaligned", "start", "is not the start of a clock hour")


def _check_winter_months(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    other_month = ~pl.col("peak_day").dt.month().is_in(_WINTER_MONTHS)
    return source.reject(rows, other_month, "not_winter", "peak_day", "is not in December to February")


RowCheck = Callable[[pl.DataFrame, Table, Source], pl.DataFrame]

# Each check with the tables that it applies to, in the order in which they run and report.
ROW_CHECKS: tuple[tuple[RowCheck, Collection[str]], ...] = (
    (_normalise_action_names, {"actions"}),
    (_check_span_years, {"commitments", "positions", "prd_transfers"}),
    (_check_cleared_price, {"commitments"}),
    (_check_ucap_factor, {"rating_tests"}),
    (_drop_missing_values, {"readings", "prices"}),
    (_align_starts, {"readings", "prices", "published"}),
    (_check_auction_sales, {"auction_sales"}),
    (_normalise_event_months, {"collections", "instalments"}),
    (_check_instalments, {"instalments"}),
    (_check_transfer_size, {"prd_transfers"}),
    (_check_product_years, {"commitments"}),
    (_check_registrations, {"registrations"}),
    (_check_replacements, {"replacements"}),
    (_check_span_order, TABLES.keys()),
    (_check_event_length, {"actions", "dispatches"}),
    (_check_maintenance_outages, {"maintenance_outages"}),
    (_check_clock_hours, {"winter_loads"}),
    (_check_winter_months, {"winter_peak_days"}),
)


def _checks_by_table() -> dict[str, list[RowCheck]]:
    """A misspelt table name raises `KeyError` on import, so that its check is not silently skipped."""
    checks: dict[str, list[RowCheck]] = {name: [] for name in TABLES}
    for check, table_names in ROW_CHECKS:
        for name in table_names:
            checks[name].append(check)
    return checks


_CHECKS_BY_TABLE = _checks_by_table()


def check_rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    for check in _CHECKS_BY_TABLE[table.name]:
        rows = check(rows, table, source)
    return rows
