"""From registrations to a seller's netted shortfall or Bonus MW, for Demand Resources and PRD."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.explain.sites import MEASUREMENT, registration_steps, site_steps
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.step import (
    Row,
    Step,
    in_stage,
    make_step,
    sum_step,
)

SITES_TOLD = 3
_REGISTRATIONS_TOLD = 6
ASSESSMENT = {
    PAI: "Attachment DD §10A(c)",
    NON_PAI: "Attachment DD §10B(a)",
    "test": "Attachment DD §11A",
}


def demand_steps(
    row: Row, workings: MegawattWorkings, parameters: Parameters, meter: str | None
) -> list[Step]:
    """Where sites are many, only the `meter` asked for is told."""
    sites = workings.sites.filter(kind=row["kind"]).sort("registration", "meter")
    registrations = workings.registrations.filter(kind=row["kind"]).sort("registration")
    told = sites.filter(meter=meter) if meter else sites if sites.height <= SITES_TOLD else sites.clear()
    is_told = pl.col("registration").is_in(told["registration"].implode())
    steps = []
    for each in registrations.filter(is_told | (pl.len() <= _REGISTRATIONS_TOLD)).to_dicts():
        name = each["registration"]
        for site in told.filter(registration=name).to_dicts():
            stage = f"Site {site['meter']} ({site['method'].upper()})"
            steps += in_stage(stage, site_steps(site, workings.readings, parameters))
        own = sites.filter(registration=name)
        steps += in_stage(f"Registration {name}", registration_steps(each, own))
    totals = workings.resources.filter(kind=row["kind"]).row(0, named=True)
    return steps + in_stage(f"Resource {row['resource']}", _resource(totals | row, registrations))


def _resource(row: Row, registrations: pl.DataFrame) -> Iterator[Step]:
    reference, reductions = ASSESSMENT[row["kind"]], registrations["reduction_kw"].to_list()
    yield sum_step(
        row, "Reduction", "reduction_kw", reductions, "measured registration", MEASUREMENT[row["type"]]
    )
    yield from share_steps(row)
    has_reserves = row["reserve_mw"] and row["kind"] == PAI and row["type"] == "demand"
    whole = "({reduction_kw} / 1000 + {reserve_mw:reserves})" if has_reserves else "{reduction_kw} / 1000"
    yield make_step(row, "Actual", "actual_mw", shared(row, whole), reference)
    if row["all_kw"]:
        template = "{icap_mw:committed ICAP} × {nominated_kw:nominated kW called} / {all_kw:all nominated kW}"
        note = "The rest was not called, is on a maintenance outage, or is outside its obligation hours."
        is_part = row["nominated_kw"] < row["all_kw"]
        yield make_step(row, "Expected", "expected_mw", template, reference, note * is_part)
    else:
        yield make_step(row, "Expected", "expected_mw", "", reference, "No site has nominated anything.")

    is_short = row["under_mw"] > 0
    own, other = ("under", "over") if is_short else ("over", "under")
    gap = "max(0, {expected_mw} − {actual_mw})" if is_short else "max(0, {actual_mw} − {expected_mw})"
    name, column = outcome(row, is_short=is_short)
    if row[f"all_{other}_mw"] == 0 or row[f"{own}_mw"] == 0:
        yield make_step(row, name, column, gap, reference)
        return
    yield make_step(row, own.capitalize(), f"{own}_mw", gap)
    template = f"{{{own}_mw}} × max(0, {{all_{own}_mw}} − {{all_{other}_mw}}) / {{all_{own}_mw}}"
    peers = "PRD resources" if row["type"] == "prd" else "Demand Resources"
    yield make_step(row, name, column, template, reference, f"Netted with the seller's other {peers}.")


def outcome(row: Row, *, is_short: bool) -> tuple[str, str]:
    """The name and column of the resource's own result. An Aggregate Resource nets it afterwards."""
    name, column = ("Shortfall", "shortfall_mw") if is_short else ("Bonus", "bonus_mw")
    if row.get(f"member_{column}") is not None:
        return name, f"member_{column}"
    return name, "unbarred_bonus_mw" if column == "bonus_mw" and is_barred(row) else column


def is_barred(row: Row) -> bool:
    return row.get("unbarred_bonus_mw") not in (None, row["bonus_mw"])


def share_steps(row: Row) -> Iterator[Step]:
    if row["share"] != 1:
        template = "{owned_mw:MW owned} / {capacity_mw:MW of all owners}" if row["capacity_mw"] else ""
        note = "" if template else "No MW are owned, so the sellers share equally."
        yield make_step(row, "Share", "share", template, "Manual 18 §8.4A", note)


def shared(row: Row, template: str) -> str:
    return template if row["share"] == 1 else f"{{share}} × {template}"
