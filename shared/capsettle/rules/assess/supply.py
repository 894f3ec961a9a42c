"""Generation, storage, imports, efficiency and transmission upgrades in a PAI (Attachment DD §10A)."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.rules.assess.base_capacity import base_excusal_steps, with_base_shortfall
from capsettle.rules.assess.netting import own_outcome
from capsettle.rules.assess.offers import with_offer_validity
from capsettle.rules.assess.units import unit_share_step, with_unit_figures
from capsettle.rules.case import Case
from capsettle.rules.exact import ONE, ZERO, at_least_one_watt, positive
from capsettle.rules.kinds import (
    EFFICIENCY,
    GENERATION,
    IMPORT,
    PAI,
    STORAGE,
    TRANSMISSION_UPGRADE,
    ResourceType,
)
from capsettle.rules.measure.loads import describe_output
from capsettle.rules.portfolio.holdings import share_steps, times_share
from capsettle.rules.portfolio.meters import METERED_TYPES
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

UNIT_TYPES: tuple[ResourceType, ...] = (GENERATION, STORAGE)
IS_UNIT = pl.col("type").is_in(UNIT_TYPES)
_BAD_OFFER = IS_UNIT & ~pl.col("offer_valid").fill_null(True)  # Manual 11 §2.3.7
_ASSESSMENT_SECTION = "Attachment DD §10A(c)"
_EXCUSAL_SECTION = "Attachment DD §10A(d); Manual 18 §8.4A"
_METERED_COLUMNS = ("metered_mw", "missing", "telemetry_part", "partial_telemetry")


def resource_output(
    case: Case,
    pais: pl.DataFrame,
    totals: pl.DataFrame,
    operations: pl.DataFrame,
    holdings: pl.DataFrame,
    day: date,
) -> pl.DataFrame:
    """A row per PAI and resource inside its area, with its operations and its whole `output_mw`."""
    key = ["resource", "start"]
    metered = pl.col("metered_mw").fill_null(ZERO)
    reserve = pl.when(IS_UNIT).then("reserve_mw").fill_null(ZERO)
    rows = (
        case.resources.filter(~pl.col("type").is_in(DEMAND_TYPES))
        .select("resource", "type", "area")
        .join(pais, on="area")
        .join(totals.filter(kind=PAI).select(*key, *_METERED_COLUMNS), on=key, how="left")
        .join(operations, on=key, how="left")
    )
    rows = with_offer_validity(with_unit_figures(rows, case.units, operations, holdings), case, holdings, day)
    return rows.with_columns(
        missing=pl.col("type").is_in(METERED_TYPES) & pl.col("missing").fill_null(True),
        output_mw=positive(metered + reserve),
    )


def metered_steps(row: Row, totals: pl.DataFrame, readings: pl.DataFrame) -> Iterator[Step]:
    """`totals` has the resource's row of `TOTALS`, if it has one; `readings` are those of its meters."""
    if row["type"] not in METERED_TYPES:
        return
    note = describe_output(readings, row["start"])
    if row["missing"]:
        note = f"{note} A meter has no reading for this interval, and counts as 0.".strip()
    if row.get("unit_share") not in (None, 1) and totals.height:
        yield unit_share_step(row, totals["metered_mw"][0], note)
    else:
        yield make_step(row, "Metered", "metered_mw", note=note)


def with_expected(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `expected_mw` and its Base Capacity part, `base_expected_mw`. Rows need a `balancing_ratio`."""
    ratio, base_ucap = pl.col("balancing_ratio"), pl.col("base_ucap_mw")
    # In the transition years an older product's commitment had to be met in full before any bonus.
    base = pl.when(IS_UNIT).then(base_ucap * pl.when("in_transition").then(ONE).otherwise(ratio))
    expected = pl.coalesce(
        base + (pl.col("ucap_mw") - base_ucap) * ratio,
        pl.when(type=TRANSMISSION_UPGRADE).then("ucap_mw").when(type=IMPORT).then(ZERO),
        "icap_mw",
    )
    return rows.with_columns(expected_mw=expected, base_expected_mw=base.otherwise("base_icap_mw"))


def _expected_step(row: Row) -> Step:
    note = ""
    if row["type"] in UNIT_TYPES and row["in_transition"] and row["base_ucap_mw"]:
        template = (
            "{base_ucap_mw:older products} + ({ucap_mw:committed UCAP} − {base_ucap_mw:older products})"
            " × {balancing_ratio:Balancing Ratio}"
        )
    elif row["type"] in UNIT_TYPES:
        template = "{ucap_mw:committed UCAP} × {balancing_ratio:Balancing Ratio}"
    elif row["type"] == TRANSMISSION_UPGRADE:
        template = "{ucap_mw:committed UCAP}"
    elif row["type"] == EFFICIENCY:
        template = "{icap_mw:committed ICAP}"
    else:
        template, note = "", "Nothing is expected of an import."
    return make_step(row, "Expected", "expected_mw", template, _ASSESSMENT_SECTION, note)


def supply_performance(
    output: pl.DataFrame, holdings: pl.DataFrame, ratios: pl.DataFrame, day: date
) -> pl.DataFrame:
    """A row per PAI, resource and seller."""
    is_efficiency = pl.col("type") == EFFICIENCY
    is_upgrade = pl.col("type") == TRANSMISSION_UPGRADE
    in_service = pl.when(pl.col("in_service") <= day).then("ucap_mw").otherwise(ZERO)
    delivered = pl.when(is_efficiency).then("approved_mw").otherwise("output_mw").fill_null(ZERO)
    rows = (
        output.join(holdings.drop("type", "area"), on="resource")
        .join(ratios.select("start", "balancing_ratio"), on="start")
        .with_columns(
            kind=pl.lit(PAI),
            actual_mw=pl.when(is_upgrade).then(in_service).otherwise(pl.col("share") * delivered),
        )
    )
    return _after_excusals(_with_outages(with_expected(rows))).with_columns(
        no_data_mw=pl.when("missing").then("shortfall_mw").otherwise(ZERO),
        telemetry_mw=pl.col("expected_mw") * pl.col("telemetry_part").fill_null(ZERO),
    )


def supply_steps(row: Row) -> Iterator[Step]:
    if row["type"] != TRANSMISSION_UPGRADE:
        yield from share_steps(row)
        reserves = " + {reserve_mw:reserves}" if row["reserve_mw"] and row["type"] in UNIT_TYPES else ""
        whole = "{approved_mw}" if row["type"] == EFFICIENCY else f"max(0, {{metered_mw}}{reserves})"
        template, note = times_share(row, whole), ""
    elif row["actual_mw"]:
        template, note = "{ucap_mw:committed UCAP}", ""
    else:
        template, note = "", "It is not in service."
    yield make_step(row, "Actual", "actual_mw", template, _ASSESSMENT_SECTION, note)
    yield _expected_step(row)
    yield from _outcome_steps(row)


def _after_excusals(rows: pl.DataFrame) -> pl.DataFrame:
    expected, actual = pl.col("expected_mw"), pl.col("actual_mw")
    for_outage, for_dispatch = _excusals(expected)
    bonus_cap = pl.when(IS_UNIT).then(pl.col("share") * pl.coalesce("scheduled_bonus_mw", "scheduled_mw"))
    bonus = pl.when(_BAD_OFFER).then(ZERO).otherwise(pl.min_horizontal(actual, bonus_cap) - expected)
    rows = (
        rows.with_columns(outage_excused_mw=for_outage, dispatch_excused_mw=for_dispatch)
        .with_columns(excused_mw=pl.col("outage_excused_mw") + pl.col("dispatch_excused_mw"))
        .with_columns(
            shortfall_mw=at_least_one_watt(expected - actual - pl.col("excused_mw")),
            bonus_mw=at_least_one_watt(bonus),
        )
    )
    if not (rows["base_expected_mw"] > 0).any():
        return rows.with_columns(base_part=ZERO)
    # Output meets the Capacity Performance commitment first, so assess that one as if it stood alone.
    alone = expected - pl.col("base_expected_mw")
    short_alone = positive(alone - actual - pl.sum_horizontal(_excusals(alone)))
    return with_base_shortfall(rows, positive(pl.col("shortfall_mw") - short_alone))


def _outcome_steps(row: Row) -> Iterator[Step]:
    is_unit, is_short = row["type"] in UNIT_TYPES, row["expected_mw"] > row["actual_mw"]
    name, column = own_outcome(row, is_short=is_short)
    has_bad_offer = is_unit and row["offer_valid"] is False
    reference, note = _ASSESSMENT_SECTION, ""
    if has_bad_offer:
        fault = f": {row['offer_fault']}" if row.get("offer_fault") else ""
        reference += "; Manual 11 §2.3.7"
        note = f"The energy offer is not valid{fault}. Nothing is excused, and there is no bonus."

    if is_short:
        excusals = [*_excusal_steps(row)] if is_unit and not has_bad_offer else []
        excusals += base_excusal_steps(row)
        yield from excusals
        excused = " − {excused_mw}" if excusals else ""
        template = f"max(0, {{expected_mw}} − {{actual_mw}}{excused})"
        yield make_step(row, name, column, template, reference, note)
    elif has_bad_offer:
        yield make_step(row, name, column, "", reference, note)
    else:
        cap = next((cap for cap in ("scheduled_bonus_mw", "scheduled_mw") if row[cap] is not None), None)
        delivered = "{actual_mw}"
        if is_unit and cap:
            scheduled = times_share(row, f"{{{cap}:scheduled}}")
            delivered = f"min({delivered}, {scheduled})"
        yield make_step(row, name, column, f"max(0, {delivered} − {{expected_mw}})", "Attachment DD §10A(g)")


def _with_outages(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the seller's MW that are on a planned outage, `planned_mw`, and on any outage, `out_mw`."""
    # Outages fall first on the part of the unit that sells energy only.
    spare = positive(pl.col("installed_mw") - pl.col("capacity_mw"))
    planned_outage = pl.col("planned_outage_mw").fill_null(ZERO)
    any_outage = planned_outage + pl.col("forced_outage_mw").fill_null(ZERO)
    return rows.with_columns(
        planned_mw=pl.col("share") * positive(planned_outage - spare),
        out_mw=pl.col("share") * positive(any_outage - spare),
    )


def _outage_step(row: Row, name: str, column: str, outage: str) -> Step:
    if row["installed_mw"] > row["capacity_mw"]:
        outage += " − ({installed_mw} − {capacity_mw:MW of all owners})"
    return make_step(row, name, column, times_share(row, f"max(0, {outage})"))


def _excusals(expected: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """The MW excused for a planned outage, and for being scheduled down."""
    actual, owned, share, planned, out = map(
        pl.col, ("actual_mw", "owned_mw", "share", "planned_mw", "out_mw")
    )
    for_outage = positive(expected - pl.max_horizontal(owned - planned, actual))
    available = pl.min_horizontal(expected, owned - out, share * pl.col("emergency_max_mw"))
    for_dispatch = positive(available - pl.max_horizontal(share * pl.col("scheduled_mw"), actual))
    excusable = IS_UNIT & ~_BAD_OFFER
    return (
        pl.when(excusable, planned > 0).then(for_outage).otherwise(ZERO),
        pl.when(excusable, pl.col("scheduled_mw").is_not_null()).then(for_dispatch).otherwise(ZERO),
    )


def _excusal_steps(row: Row) -> Iterator[Step]:
    if row["planned_outage_mw"]:
        yield _outage_step(row, "Planned out", "planned_mw", "{planned_outage_mw}")
    if row["planned_mw"]:
        template = "max(0, {expected_mw} − max({owned_mw} − {planned_mw:planned out}, {actual_mw}))"
        yield make_step(row, "Excused for outage", "outage_excused_mw", template, _EXCUSAL_SECTION)
    if row["scheduled_mw"] is not None:
        if row["out_mw"]:
            yield _outage_step(row, "Out", "out_mw", "{planned_outage_mw} + {forced_outage_mw}")
        limit = "" if row["emergency_max_mw"] is None else ", " + times_share(row, "{emergency_max_mw}")
        available = f"min({{expected_mw}}, {{owned_mw}} − {{out_mw}}{limit})"
        template = f"max(0, {available} − max({times_share(row, '{scheduled_mw}')}, {{actual_mw}}))"
        yield make_step(row, "Excused for dispatch", "dispatch_excused_mw", template, _EXCUSAL_SECTION)
