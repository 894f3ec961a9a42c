"""DR Hub registrations: a row for each location of a capacity registration that is in force."""

from collections.abc import Iterator

import polars as pl

from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.cells.words import area_named, strip_lead_time_label
from capsettle.formats.decoders.sheet import name_key
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, date_part, text_rows
from capsettle.formats.source import Source
from capsettle.rules.exact import fraction
from capsettle.validation.reporting import printable

_STATUSES_IN_FORCE = ("confirmed", "confirmedextension", "terminated")
_METHODS = {
    "firmservicelevel": "fsl",
    "mesl": "fsl",
    "guaranteedloaddrop": "gld",
    "guaranteedloaddropbygen": "gld",
}
_AMOUNTS = ("plc_kw", "summer_kw", "winter_peak_kw", "winter_kw")
_COLUMNS = (
    *("registration", "resource", "meter", "method", "loss_factor", *_AMOUNTS),
    *("area", "lead_minutes", "first_day", "last_day", "pnode", "strike_price"),
)


def read(root: Element, source: Source) -> Drafts | None:
    if root.name not in ("registrations", "registration"):
        return None
    sites = (
        site for registration in root.anywhere("registration") for site in _site_records(registration, source)
    )
    rows = read_bounded_numbers(text_rows(sites, *_COLUMNS), source, *_AMOUNTS)
    source.note_rows(
        rows.filter(pl.col("registration").is_duplicated()).unique("registration", maintain_order=True),
        "assumed_split",
        "summer_kw",
        lambda row: (
            f"DR Hub gives one managed load for all locations of {printable(row['registration'])}, "
            "so it is split by their peak loads"
        ),
    )
    rows = rows.with_columns(
        _split_by_peak("summer_kw", "plc_kw"), _split_by_peak("winter_kw", "winter_peak_kw")
    )
    return Drafts("dr_hub", {"registrations": rows})


def _split_by_peak(managed: str, peak: str) -> pl.Expr:
    """Share a registration's load among its locations by peak, to the watt. The first takes the remainder."""
    whole, by = pl.col(managed), "registration"
    weight = pl.col(peak).abs()
    part = (whole * fraction(weight, weight.sum().over(by)).fill_null(0)).round(3)
    return pl.when(pl.col(by).is_first_distinct()).then(whole - part.sum().over(by) + part).otherwise(part)


def _site_records(registration: Element, source: Source) -> Iterator[dict[str, str | int | None]]:
    name, capacity = registration.text("id"), registration.find("capacityInfo")
    status = registration.text("summaryInfo", "status") or ""
    status_key = name_key(status)
    if capacity is None or (status_key and status_key not in _STATUSES_IN_FORCE):
        reason = f"its status is {printable(status)}" if capacity else "it has no capacity details"
        source.note(
            "not_in_force", f"registration {printable(name)} is left out: {reason}", registration.line
        )
        return
    method, sub_zone = capacity.text("measurementMethod") or "", capacity.text("zoneArea") or ""
    is_prd = name_key(capacity.text("product") or "") == "priceresponsivedemand"
    shared = {
        "registration": name,
        "resource": capacity.text("RPMResourceID"),
        "method": _METHODS.get(name_key(method), method),
        "summer_kw": capacity.text("summerManagedLoad"),
        "winter_kw": capacity.text("winterManagedLoad"),
        "area": area_named(sub_zone) or registration.text("summaryInfo", "zone"),
        "lead_minutes": strip_lead_time_label(capacity.text("leadTime")),
        "first_day": date_part(registration.text("summaryInfo", "startDate")),
        "last_day": date_part(registration.text("summaryInfo", "endDate")),
        "pnode": registration.text("summaryInfo", "pricingPoint") if is_prd else None,
        "strike_price": registration.text("energyInfo", "strikePrice") if is_prd else None,
    }
    locations = registration.all("locationInfo") or [registration]
    loss_factor = capacity.text("capacityLossFactor")
    # A registration's totals are a location's own only if it has no other.
    totals = {
        name: capacity.text(name) if len(locations) == 1 else None
        for name in ("peakLoadContribution", "winterPeakLoad")
    }
    for location in locations:
        yield {
            **shared,
            "row": location.line,
            "meter": location.text("accountNo") or location.text("locationID"),
            "loss_factor": location.text("capacityLossFactor") or loss_factor,
            "plc_kw": location.text("peakLoadContribution") or totals["peakLoadContribution"],
            "winter_peak_kw": location.text("winterPeakLoad") or totals["winterPeakLoad"],
        }
