"""PJM's areas (Manual 18 §2.3.1) and reserve zones."""

from collections.abc import Iterable
from functools import cache

import polars as pl

CHILDREN: dict[str, tuple[str, ...]] = {
    "RTO": ("WEST", "DOM", "MAAC"),
    "WEST": ("COMED", "AEP", "DAY", "DUQ", "APS", "ATSI", "DEOK", "EKPC", "OVEC"),
    "ATSI": ("ATSI-CLEVELAND",),
    "MAAC": ("WMAAC", "EMAAC", "SWMAAC"),
    "WMAAC": ("METED", "PPL", "PENELEC"),
    "EMAAC": ("AECO", "PSEG", "PECO", "JCPL", "DPL", "RECO"),
    "PSEG": ("PSEG-NORTH",),
    "DPL": ("DPL-SOUTH",),
    "SWMAAC": ("BGE", "PEPCO"),
}
LARGER_THAN_THEIR_SUB_ZONE = frozenset({"ATSI", "PSEG", "DPL"})

# PJM defines the sub-zone by bus and can change the active one; MAAC plus DOM is our reading.
RESERVE_ZONES: dict[str, tuple[str, ...]] = {"RTO": ("RTO",), "MAD": ("MAAC", "DOM")}

PARENT = {child: parent for parent, children in CHILDREN.items() for child in children}
ZONE_OF_SUB_ZONE = {area: zone for area, zone in PARENT.items() if zone in LARGER_THAN_THEIR_SUB_ZONE}
AREAS = ("RTO", *PARENT)
ZONES = tuple(
    area
    for area in AREAS
    if area in LARGER_THAN_THEIR_SUB_ZONE or (area not in CHILDREN and area not in ZONE_OF_SUB_ZONE)
)
EVENT_AREAS = (*AREAS, "MAD")


def lineage(area: str) -> list[str]:
    """The area, then its parent, and so on up to RTO."""
    return [area, *lineage(PARENT[area])] if area in PARENT else [area]


@cache
def _pieces(area: str) -> frozenset[str]:
    """The pieces of the map that make up an area; no two pieces overlap."""
    below = CHILDREN.get(area) or RESERVE_ZONES.get(area, ())
    own = [area] if not below or area in LARGER_THAN_THEIR_SUB_ZONE else []
    return frozenset(own).union(*map(_pieces, below))


@cache
def _inside(names: frozenset[str]) -> tuple[str, ...]:
    covered = frozenset[str]().union(*map(_pieces, names))
    return tuple(area for area in EVENT_AREAS if _pieces(area) <= covered)


def inside(names: Iterable[str]) -> tuple[str, ...]:
    """Every area, and reserve zone, that lies wholly within the named ones taken together."""
    return _inside(frozenset(names))


def spread_to_inside(rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """Per `by` group, a row for each area inside the group's `area` values taken together."""
    groups = rows.group_by(by).agg(pl.col("area").unique())
    covered = pl.Series("area", [inside(names) for names in groups["area"].to_list()], pl.List(pl.String))
    return groups.with_columns(covered).explode("area").drop_nulls("area")


def outermost(areas: Iterable[str]) -> list[str]:
    """The shortest list of areas that covers the same territory, for display."""
    covered = set(inside(areas))
    if "MAD" in covered and "RTO" not in covered:
        covered -= {*inside(["MAD"])} - {"MAD"}
    elif "RTO" in covered:
        return ["RTO"]
    return sorted(area for area in covered if PARENT.get(area) not in covered)
