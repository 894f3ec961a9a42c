"""What each site has promised: its cap, ceiling and nominated kW (RAA Schedule 6 §I; Manual 18 §4.3.7)."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.rules.calendar import SUMMER_MONTHS, eastern_day
from capsettle.rules.exact import ZERO, positive
from capsettle.rules.kinds import DEMAND, FSL, GLD, PRD, MeasurementMethod, ResourceType
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.step import (
    Row,
    Step,
    cite_parameter,
    make_step,
)

DEMAND_TYPES: tuple[ResourceType, ...] = (DEMAND, PRD)
IS_PRD = pl.col("type") == PRD
HAS_WINTER_FIGURES = pl.col("winter_peak_kw").is_not_null() & pl.col("winter_kw").is_not_null()
_SECTION_OF_TYPE: dict[ResourceType, str] = {DEMAND: "Manual 18 §4.3.7", PRD: "Manual 18 §3A.5"}


def registered_sites(resources: pl.DataFrame, registrations: pl.DataFrame) -> pl.DataFrame:
    """Registration rows with their resource's `type`, and its area where they give none."""
    owners = resources.filter(pl.col("type").is_in(DEMAND_TYPES)).select("resource", "type", own_area="area")
    return (
        registrations.join(owners, on="resource")
        .with_columns(
            pl.col("area").fill_null(pl.col("own_area")),
            method=pl.when(IS_PRD).then(pl.lit(FSL)).otherwise("method"),
        )
        .drop("own_area")
    )


def nominate(sites: pl.DataFrame, parameters: Parameters, day: date) -> pl.DataFrame:
    """Add `cap_kw`, `ceiling_kw`, `promised_kw` (the firm level or guaranteed drop) and `nominated_kw`."""
    by_summer = IS_PRD | (day.month in SUMMER_MONTHS)
    by_winter = ~by_summer & HAS_WINTER_FIGURES
    parameters.require("winter_factor", sites.filter(by_winter)["area"].unique())

    def seasonal(summer: pl.Expr, winter: pl.Expr) -> pl.Expr:
        return pl.when(by_summer).then(summer).when(by_winter).then(winter).otherwise(ZERO)

    winter_cap = pl.col("winter_peak_kw") * parameters.of_area("winter_factor")
    promised = pl.col("promised_kw") * pl.col("loss_factor")
    return sites.with_columns(
        cap_kw=seasonal(pl.col("plc_kw"), winter_cap),
        ceiling_kw=seasonal(pl.col("plc_kw"), winter_cap * pl.col("loss_factor")),
        promised_kw=seasonal(pl.col("summer_kw"), pl.col("winter_kw")),
    ).with_columns(
        nominated_kw=pl.when(pl.col("method") == FSL)
        .then(positive(pl.col("ceiling_kw") - promised))
        .otherwise(pl.min_horizontal(promised, "ceiling_kw"))
    )


def nomination_steps(site: Row, parameters: Parameters) -> Iterator[Step]:
    reference = _SECTION_OF_TYPE[site["type"]]
    if site["type"] == PRD or eastern_day(site["start"]).month in SUMMER_MONTHS:
        yield make_step(site, "Ceiling", "ceiling_kw", "{plc_kw:peak load contribution}", reference)
    elif site["winter_peak_kw"] is None or site["winter_kw"] is None:
        yield make_step(site, "Ceiling", "ceiling_kw", "", reference, "The site has no winter figures.")
    else:
        terms = site | {"winter_factor": parameters.find("winter_factor", site["area"])}
        template = "{winter_peak_kw:winter peak load} × {winter_factor} × {loss_factor}"
        used = cite_parameter(parameters, "winter_factor", site["area"])
        yield make_step(terms, "Ceiling", "ceiling_kw", template, reference, parameters=used)
    nominated: dict[MeasurementMethod, str] = {
        FSL: "max(0, {ceiling_kw} − {promised_kw:firm service level} × {loss_factor})",
        GLD: "min({promised_kw:guaranteed drop} × {loss_factor}, {ceiling_kw})",
    }
    yield make_step(site, "Nominated", "nominated_kw", nominated[site["method"]], reference)


def level_kw() -> pl.Expr:
    """The metered load at which a site delivers what it nominated; unknown for GLD without a comparison."""
    dropped = pl.col("comparison_kw") - pl.col("promised_kw")
    return pl.when(pl.col("method") == FSL).then("promised_kw").otherwise(positive(dropped))
