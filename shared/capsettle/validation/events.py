"""Actions and dispatches that probably do not do what was meant."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.contracts.tables import DISPATCHES
from capsettle.rules import tariff
from capsettle.rules.areas import spread_to_inside
from capsettle.rules.calendar import DAY, INTERVAL, day_of, intervals_touched
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import declare
from capsettle.rules.events.dispatch import reach
from capsettle.rules.kinds import TEST
from capsettle.rules.portfolio.nomination import IS_PRD, registered_sites
from capsettle.validation.references import rows_with_unknown
from capsettle.validation.reporting import Row, findings_about, plain_time

_KEY = list(DISPATCHES.key)
_IS_TEST = pl.col("kind").eq_missing(TEST)
_START, _END = pl.col("start"), pl.col("end")
_NEVER = pl.datetime(9999, 1, 1, time_zone="UTC")  # the end of a dispatch that is still open
_NO_LEAD_TIME = 0  # PRD's, which matches no dispatch that names one
_GROUP = ["area", "lead_minutes", "singled_out", "is_prd", "first_day", "last_day"]


def same_key_errors(dispatches: pl.DataFrame, others: pl.DataFrame) -> Iterator[Finding]:
    """The dispatches whose key one of the others has too, where just one of the two is a test."""
    opposite = others.select(*_KEY, _is_test=~_IS_TEST)
    return findings_about(
        dispatches.with_columns(_is_test=_IS_TEST).join(
            opposite, on=opposite.columns, how="semi", nulls_equal=True, maintain_order="left"
        ),
        "test_and_dispatch",
        "kind",
        lambda row: (
            f"{_describe(row)} has the area, lead time, registration and start of a "
            f"{'real dispatch' if row['_is_test'] else 'test'}, and cannot replace it; remove that one first"
        ),
    )


def dispatch_findings(case: Case) -> Iterator[Finding]:
    if case.dispatches.is_empty():
        return
    names = case.registrations["registration"]
    yield from findings_about(
        rows_with_unknown(case.dispatches, "registration", names),
        "unknown_registration",
        "registration",
        lambda row: f"{row['registration']} is not among the registrations, so this dispatch reaches nothing",
    )
    # The rows of one key are one dispatch, which lasts until the latest of their ends.
    dispatches = (
        case.dispatches.filter(pl.col("registration").is_in(names.implode()).fill_null(True))
        .with_columns(end=_END.fill_null(_NEVER).max().over(_KEY))
        .unique(_KEY, keep="first", maintain_order=True)
        .filter(_END > _START)
        .with_columns(until=_END, is_open=_END == _NEVER)
    )
    groups = _registration_groups(case, dispatches)
    reached = _in_force(reach(groups, dispatches, "singled_out"))
    # A real dispatch calls PRD whatever its lead time.
    for_prd = dispatches.with_columns(pl.when(_IS_TEST).then("lead_minutes"))
    reached_prd = _in_force(reach(groups.filter("is_prd"), for_prd, "singled_out"))
    yield from findings_about(
        dispatches.with_row_index("call").join(
            pl.concat([reached, reached_prd]), on="call", how="anti", maintain_order="left"
        ),
        "dispatch_reaches_no_one",
        "area",
        lambda row: f"{_describe(row)} reaches no registration; check its area, lead time and day",
    )
    yield from _overlap_findings(dispatches, reached)


def _registration_groups(case: Case, dispatches: pl.DataFrame) -> pl.DataFrame:
    """One row for all the sites that the same dispatches reach, since there may be very many sites."""
    is_named = pl.col("registration").is_in(dispatches["registration"].drop_nulls().implode())
    return (
        registered_sites(case.resources, case.registrations)
        .with_columns(
            singled_out=pl.when(is_named).then("registration"),
            is_prd=IS_PRD,
            lead_minutes=pl.when(IS_PRD).then(_NO_LEAD_TIME).otherwise("lead_minutes"),
        )
        .select(_GROUP)
        .unique()
        .with_row_index("group")
    )


def _in_force(reached: pl.DataFrame) -> pl.DataFrame:
    has_begun = (pl.col("first_day") <= day_of(_END - pl.duration(microseconds=1))).fill_null(True)
    return reached.filter(has_begun, (pl.col("last_day") >= day_of(_START)).fill_null(True))


def _overlap_findings(dispatches: pl.DataFrame, reached: pl.DataFrame) -> Iterator[Finding]:
    """Each dispatch that starts while another of the same registrations runs, with the longest such other."""
    longest_so_far = pl.when(_END.cum_max() == _END).then("call").forward_fill().shift().over("group")
    pairs = (
        reached.sort("start", "call")
        .with_columns(running_until=_END.cum_max().shift().over("group"), other=longest_so_far)
        .filter(pl.col("running_until") > _START)
        .select("call", "other")
        .unique()
        .sort("call", "other")
    )
    later, earlier = dispatches[pairs["call"]], dispatches[pairs["other"]]
    rows = later.with_columns(_later=later.to_struct(), _earlier=earlier.to_struct())
    if "row" in rows.columns:  # in a submission, only the rows that were sent have one
        rows = rows.with_columns(pl.coalesce("row", earlier["row"])).sort(
            pl.col("row").is_null(), maintain_order=True
        )

    def message(row: Row) -> str:
        first, second = _describe(row["_earlier"]), _describe(row["_later"])
        if row["_earlier"]["is_open"]:
            return f"{first} has no end, so it runs on through {second}; give its end"
        until = plain_time(row["_earlier"]["end"])
        return f"{second} overlaps {first}, which calls some of the same registrations until {until}"

    return findings_about(rows, "overlapping_dispatches", "start", message)


def _describe(dispatch: Row) -> str:
    words = ["the test" if dispatch["kind"] == TEST else "the dispatch", f"in {dispatch['area']}"]
    if dispatch["registration"]:
        words.append(f"of {dispatch['registration']}")
    if dispatch["lead_minutes"]:
        words.append(f"with a lead time of {dispatch['lead_minutes']} minutes")
    return " ".join([*words, f"from {plain_time(dispatch['start'])}"])


def action_findings(case: Case) -> Iterator[Finding]:
    """Alerts declare nothing by their nature, and are left out. So is load management that was dispatched."""
    actions = case.actions.filter(pl.col("action").is_in(tariff.SETTLING_ACTIONS))
    if actions.is_empty():
        return
    # An open action is followed for a day at most, and no further than the last action to begin.
    horizon = pl.min_horizontal(_START.max() + INTERVAL, _START + DAY)
    actions = actions.with_columns(_END.fill_null(horizon)).filter(_END > _START).with_row_index("_action")
    pais = declare(actions, case.dispatches.clear(), rules_year=case.rules_year).pais
    areas = spread_to_inside(actions, ["_action", "start", "end"])
    in_pai = intervals_touched(areas).join(pais, on=["start", "area"], how="semi")
    idle = actions.join(in_pai, on="_action", how="anti", maintain_order="left")
    dispatched = (
        idle.filter(pl.col("action").is_in(tariff.LOAD_MANAGEMENT_ACTIONS))
        .join(case.dispatches.select(_from=_START, _to=_END.fill_null(_NEVER)).unique(), how="cross")
        .filter(pl.col("_from") < _END, pl.col("_to") > _START)
    )
    yield from findings_about(
        idle.join(dispatched, on="_action", how="anti", maintain_order="left"),
        "no_pai",
        "action",
        lambda row: (
            f"the {row['action']} in {row['area']} from {plain_time(row['start'])} declares no PAI, "
            f"alone or with the other actions; if PJM declared one, enter a {tariff.DECLARED_PAI}"
        ),
    )
