"""From metered output to a shortfall or Bonus MW, for every type but Demand Resources and PRD."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.assess.supply import UNIT_TYPES
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.explain.demand import outcome, share_steps, shared
from capsettle.rules.explain.sites import covering, told_readings
from capsettle.rules.kinds import PAI
from capsettle.rules.portfolio.meters import METERED_TYPES
from capsettle.rules.steps.step import (
    Row,
    Step,
    in_stage,
    make_step,
)

_ASSESSMENT, _EXCUSAL = "Attachment DD §10A(c)", "Attachment DD §10A(d); Manual 18 §8.4A"
_RATIO_SOURCES = {
    "published": "As published by PJM.",
    "worst_case": "None is published, so this is the worst case.",
    "calculated": "From all generation, storage, net imports and demand Bonus MW in the area.",
}
_RATIO = (
    "min(1, ({generation_mw:generation and storage} + max(0, {net_imports_mw}) + {demand_bonus_mw})"
    " / {committed_mw:committed UCAP})"
)


def supply_steps(row: Row, workings: MegawattWorkings, *, sees_market: bool) -> list[Step]:
    steps = []
    if row["type"] in UNIT_TYPES:
        ratio = workings.ratio.row(0, named=True)
        is_told = sees_market and ratio["source"] == "calculated" and ratio["committed_mw"]
        template, note = _RATIO if is_told else "", _RATIO_SOURCES[ratio["source"]]
        steps = in_stage(
            "Market", [make_step(ratio, "Balancing Ratio", "balancing_ratio", template, _ASSESSMENT, note)]
        )
    own = [*_metered(row, workings), *_actual_and_expected(row), *_outcome(row)]
    return steps + in_stage(f"Resource {row['resource']}", own)


def _metered(row: Row, workings: MegawattWorkings) -> Iterator[Step]:
    if row["type"] not in METERED_TYPES:
        return
    note = told_readings(covering(workings.readings, row["start"]))
    note += " A meter has no reading for this interval, and counts as 0." if row["missing"] else ""
    if row.get("unit_share") not in (None, 1) and workings.resources.height:
        terms = row | {"units_mw": workings.resources["metered_mw"][0]}
        template = "{unit_share:share of the unit} × {units_mw:unit's output}"
        yield make_step(terms, "Metered", "metered_mw", template, "Manual 18 §8.4A.7", note.strip())
    else:
        yield make_step(row, "Metered", "metered_mw", "", "", note.strip())


def _actual_and_expected(row: Row) -> Iterator[Step]:
    kind, note = row["type"], ""
    if kind == "transmission_upgrade":
        actual, note = ("{ucap_mw:committed UCAP}", "") if row["actual_mw"] else ("", "It is not in service.")
    else:
        yield from share_steps(row)
        reserves = " + {reserve_mw:reserves}" if row["reserve_mw"] and kind in UNIT_TYPES else ""
        actual = shared(row, "{approved_mw}" if kind == "efficiency" else f"max(0, {{metered_mw}}{reserves})")
    yield make_step(row, "Actual", "actual_mw", actual, _ASSESSMENT, note)

    of_unit = "{ucap_mw:committed UCAP} × {balancing_ratio:Balancing Ratio}"
    if row["in_transition"] and row["base_ucap_mw"]:
        of_unit = (
            "{base_ucap_mw:older products} + ({ucap_mw:committed UCAP} − {base_ucap_mw:older products})"
            " × {balancing_ratio:Balancing Ratio}"
        )
    others = {"efficiency": "{icap_mw:committed ICAP}", "transmission_upgrade": "{ucap_mw:committed UCAP}"}
    expected = of_unit if kind in UNIT_TYPES else others.get(kind, "")
    note = "" if expected else "Nothing is expected of an import."
    yield make_step(row, "Expected", "expected_mw", expected, _ASSESSMENT, note)


def _outcome(row: Row) -> Iterator[Step]:
    is_unit, is_short = row["type"] in UNIT_TYPES, row["expected_mw"] > row["actual_mw"]
    name, column = outcome(row, is_short=is_short)
    bad_offer = is_unit and row["offer_valid"] is False
    fault = f": {row['offer_fault']}" if row.get("offer_fault") else ""
    note = f"The energy offer is not valid{fault}. Nothing is excused, and there is no bonus." * bad_offer
    reference = f"{_ASSESSMENT}; Manual 11 §2.3.7" if bad_offer else _ASSESSMENT
    if is_short:
        excusals = [*_excusals(row)] if is_unit and not bad_offer else []
        if row.get("base_excused_mw"):
            why = "Base Capacity is not charged at this time of year, nor in the transition years."
            excusals.append(
                make_step(row, "Excused as Base Capacity", "base_excused_mw", "", "Manual 18 §8.4A", why)
            )
        yield from excusals
        less = " − {excused_mw}" if excusals else ""
        yield make_step(row, name, column, f"max(0, {{expected_mw}} − {{actual_mw}}{less})", reference, note)
        return
    cap = next((cap for cap in ("scheduled_bonus_mw", "scheduled_mw") if row[cap] is not None), None)
    counted = (
        f"min({{actual_mw}}, {shared(row, f'{{{cap}:scheduled}}')})" if is_unit and cap else "{actual_mw}"
    )
    template = "" if bad_offer else f"max(0, {counted} − {{expected_mw}})"
    yield make_step(row, name, column, template, reference if bad_offer else "Attachment DD §10A(g)", note)


def _excusals(row: Row) -> Iterator[Step]:
    has_spare = row["installed_mw"] > row["capacity_mw"]
    spare = " − ({installed_mw} − {capacity_mw:MW of all owners})" * has_spare
    if row["planned_outage_mw"]:
        yield make_step(
            row, "Planned out", "planned_mw", shared(row, f"max(0, {{planned_outage_mw}}{spare})")
        )
    if row["planned_mw"]:
        template = "max(0, {expected_mw} − max({owned_mw} − {planned_mw:planned out}, {actual_mw}))"
        yield make_step(row, "Excused for outage", "outage_excused_mw", template, _EXCUSAL)
    if row["scheduled_mw"] is not None:
        if row["out_mw"]:
            outages = f"max(0, {{planned_outage_mw}} + {{forced_outage_mw}}{spare})"
            yield make_step(row, "Out", "out_mw", shared(row, outages))
        limit = "" if row["emergency_max_mw"] is None else ", " + shared(row, "{emergency_max_mw}")
        available = f"min({{expected_mw}}, {{owned_mw}} − {{out_mw}}{limit})"
        template = f"max(0, {available} − max({shared(row, '{scheduled_mw}')}, {{actual_mw}}))"
        yield make_step(row, "Excused for dispatch", "dispatch_excused_mw", template, _EXCUSAL)


def aggregate_steps(row: Row, performance: pl.DataFrame) -> Iterator[Step]:
    if row.get("member_shortfall_mw") is None:
        return
    members = performance.filter(kind=PAI, seller=row["seller"], aggregate=row["aggregate"])
    terms = row | members.select(pl.col("^member_.*_mw$").sum().name.prefix("all_")).row(0, named=True)
    own, other = ("shortfall", "bonus") if row["member_shortfall_mw"] else ("bonus", "shortfall")
    all_own, all_other = (f"{{all_member_{side}_mw:members' {side}}}" for side in (own, other))
    template = f"{{member_{own}_mw:own {own}}} × max(0, {all_own} − {all_other}) / {all_own}"
    name = f"{own.capitalize()} in Aggregate Resource {row['aggregate']}"
    yield make_step(terms, name, f"{own}_mw", template if row[f"member_{own}_mw"] else "", "Manual 18 §4.9")
