"""The curtailable sites, who sells them, and how each will behave."""

from enum import StrEnum

import polars as pl

from capsettle.simulation.draws import integer_keys, nth, pick, uniform
from capsettle.simulation.market import PRD_PNODE, PRD_STRIKE_PRICE, PRD_ZONE
from capsettle.simulation.plan import FIRST_DAY, LAST_DAY, ZONES, Plan

CSP_NAMES = ("ALDER", "BIRCH", "CEDAR", "DOGWOOD", "ELM", "FIR", "GINKGO", "JUNIPER", "LARCH", "MAPLE")
PRD_NAME = "HAZEL"
SITES_PER_REGISTRATION = 4
SITES_PER_PRD_SITE = 50
# With more sites than this, each is smaller, so that the total stays near PJM's demand response.
FULL_SIZE_SITES = 25_000
UNDERPERFORMING_CSP, OVERPERFORMING_CSP = 0, 1


class Role(StrEnum):
    ORDINARY = "ordinary"
    STUBBORN = "stubborn"  # large, and never drops
    SILENT = "silent"  # drops, but its meter stops reporting
    CORRECTED = "corrected"  # drops, but its meter says so only after the event


def draw_sites(plan: Plan) -> pl.DataFrame:
    """A row per site. `response` is the part of its promised reduction that it delivers."""
    purposes = ("size", "depth", "effort", "losses", "habit", "metering", "election", "link")
    drawn = pl.DataFrame(
        [
            *(uniform(plan.seed, name, plan.sites) for name in purposes),
            integer_keys(plan.seed, "meter_key", plan.sites),
        ]
    )
    return _with_behaviour(_assign_to_sellers(drawn, plan), plan).drop(purposes)


def _assign_to_sellers(sites: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """Deal the sites out to the CSPs in turn; the last few are Price Responsive Demand."""
    demand_sites = plan.sites - plan.sites // SITES_PER_PRD_SITE
    zones_per_csp = max(1, min(len(ZONES), demand_sites // plan.csps // 30))
    index, csp, seat, is_prd = pl.int_range(pl.len()), pl.col("csp"), pl.col("seat"), pl.col("is_prd")
    group = seat // SITES_PER_REGISTRATION
    lap = csp // len(CSP_NAMES)
    csp_name = nth(CSP_NAMES, csp) + pl.when(lap > 0).then((lap + 1).cast(pl.String)).otherwise(pl.lit(""))
    return (
        sites.with_columns(is_prd=index >= demand_sites)
        .with_columns(
            csp=pl.when(~is_prd).then(index % plan.csps),
            seat=pl.when(is_prd).then(index - demand_sites).otherwise(index // plan.csps),
        )
        .with_columns(
            name=csp_name.fill_null(PRD_NAME),
            area=nth(ZONES, csp + group % zones_per_csp).fill_null(PRD_ZONE),
        )
        .with_columns(
            seller=pl.when(is_prd).then(pl.format("PRD-{}", "name")).otherwise(pl.format("CSP-{}", "name")),
            resource=pl.format("{}-{}", "name", "area"),
            registration=pl.format("{}-R{}", "name", (group + 1).cast(pl.String).str.zfill(3)),
            meter=pl.format("{}-M{}", "name", (seat + 1).cast(pl.String).str.zfill(4)),
            lead_minutes=pl.when(~is_prd).then(nth((30, 30, 60, 30, 120), group)),
        )
    )


def _with_behaviour(sites: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    csp, seat, is_prd, role = pl.col("csp"), pl.col("seat"), pl.col("is_prd"), pl.col("role")
    ordinary = role == Role.ORDINARY
    # Many small sites and a few large ones: 75 kW to 2.5 MW.
    usual_kw = 77 / (pl.col("size") + 0.03) * min(1, FULL_SIZE_SITES / max(1, plan.sites))
    peak_kw = pl.col("plc_kw") / pl.col("loss_factor")
    promised_kw = peak_kw * (0.35 + 0.35 * pl.col("depth"))
    return (
        sites.with_columns(
            role=pl.when((csp == UNDERPERFORMING_CSP) & seat.is_in([0, SITES_PER_REGISTRATION]))
            .then(pl.lit(Role.STUBBORN.value))
            .when((csp == 2 % plan.csps) & (seat == 1))
            .then(pl.lit(Role.SILENT.value))
            .when((csp == 3 % plan.csps) & (seat == 2))
            .then(pl.lit(Role.CORRECTED.value))
            .otherwise(pl.lit(Role.ORDINARY.value))
        )
        .with_columns(
            plc_kw=pl.when(ordinary)
            .then(usual_kw)
            .when(role == Role.STUBBORN)
            .then(7000 + 3000 * pl.col("size"))
            .otherwise(2000 + 500 * pl.col("size"))
            .round(1),
            loss_factor=(1.03 + 0.06 * pl.col("losses")).round(3),
            method=pl.when(ordinary & ~is_prd & (pl.col("election") < 0.2))
            .then(pl.lit("gld"))
            .otherwise(pl.lit("fsl")),
            shape=pl.when(ordinary)
            .then(pick(("office", "office", "store", "plant", "cold_store"), pl.col("habit")))
            .otherwise(pl.lit("plant")),
            minutes=pl.when(ordinary & ~is_prd & (not plan.five_minute))
            .then(pick((*[5] * 8, 15, 60), pl.col("metering")))
            .otherwise(5),
            delay_seconds=pick((15, 40, 90), pl.col("link")),
            response=pl.when(role == Role.STUBBORN)
            .then(0)
            .when(csp == OVERPERFORMING_CSP)
            .then(1.05 + 0.2 * pl.col("effort"))
            .when(csp == UNDERPERFORMING_CSP)
            .then(0.9 + 0.18 * pl.col("effort"))
            .otherwise(0.93 + 0.18 * pl.col("effort")),
        )
        .with_columns(peak_kw=peak_kw, promised_kw=promised_kw)
    )


def resources(sites: pl.DataFrame) -> pl.DataFrame:
    kind = pl.when("is_prd").then(pl.lit("prd")).otherwise(pl.lit("demand"))
    return sites.select("resource", kind.alias("type"), "area").unique(maintain_order=True)


def commitments(sites: pl.DataFrame) -> pl.DataFrame:
    """Each seller commits what its sites nominate."""
    # Summed as whole watts, because a sum of floats can depend on how Polars splits the work.
    nominated_w = (pl.col("promised_kw") * pl.col("loss_factor") * 1000).cast(pl.Int64)
    icap_mw = pl.col("nominated_w") // 1000 / 1000
    return (
        sites.group_by("resource", "seller", maintain_order=True)
        .agg(nominated_w=nominated_w.sum())
        .select(
            "resource",
            "seller",
            first_day=FIRST_DAY,
            last_day=LAST_DAY,
            owned_mw=icap_mw.round(3),
            ucap_mw=(icap_mw * 0.92).round(3),
            icap_mw=icap_mw.round(3),
        )
    )


def registrations(sites: pl.DataFrame) -> pl.DataFrame:
    # GLD registers the drop; FSL registers the level that the site drops to.
    summer_kw = (
        pl.when(pl.col("method") == "gld")
        .then("promised_kw")
        .otherwise(pl.col("peak_kw") - pl.col("promised_kw"))
    )
    return sites.select(
        *("registration", "resource", "meter", "method", "plc_kw", "loss_factor"),
        summer_kw.round(1).alias("summer_kw"),
        "lead_minutes",
        pnode=pl.when("is_prd").then(pl.lit(PRD_PNODE)),
        strike_price=pl.when("is_prd").then(PRD_STRIKE_PRICE),
    ).sort("meter")
