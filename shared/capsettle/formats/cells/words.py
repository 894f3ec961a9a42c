"""Names, areas, choices and flags."""

import re
from collections.abc import Callable
from difflib import get_close_matches

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.formats.decoders.sheet import name_key
from capsettle.rules.areas import EVENT_AREAS

# As postings, Data Miner and Manual 18 §2.3.1 spell them.
_AREA_ALIASES = {
    "RTO": ("PJM", "PJM-RTO", "PJM RTO Reserve Zone"),
    "MAD": ("Mid-Atlantic/Dominion", "Mid-Atlantic/Dominion Reserve Subzone"),
    "MAAC": ("MIDATL", "Mid-Atlantic", "Mid-Atlantic Region", "Mid-Atlantic Area Council"),
    "DOM": ("SOUTHERN", "Dominion"),
    "WEST": ("WESTERN", "Western PJM"),
    "WMAAC": ("Western MAAC",),
    "EMAAC": ("Eastern MAAC",),
    "SWMAAC": ("Southwestern MAAC",),
    "APS": ("AP", "FE-AP"),
    "ATSI": ("FE-ATSI",),
    "ATSI-CLEVELAND": ("Cleveland", "ATSI-C"),
    "JCPL": ("JC", "FE-JC"),
    "METED": ("ME", "FE-ME"),
    "PENELEC": ("PN", "FE-PN"),
    "AECO": ("AE",),
    "BGE": ("BC",),
    "COMED": ("CE",),
    "DAY": ("Dayton",),
    "DUQ": ("Duquesne", "DLCO"),
    "PECO": ("PE",),
    "PEPCO": ("PEP",),
    "PPL": ("PL",),
    "PSEG": ("PS",),
    "PSEG-NORTH": ("PS North", "PSEG N", "Northern PSEG"),
    "DPL-SOUTH": ("DPL S", "Southern DPL"),
}
_AREAS = {name_key(name): area for area in EVENT_AREAS for name in (area, *_AREA_ALIASES.get(area, ()))}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "0"), False
)


def area_named(text: str) -> str | None:
    return _AREAS.get(name_key(text))


def flag_named(text: str) -> bool | None:
    return _FLAGS.get(text.strip().lower())


def parse_flags(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars().str.to_lowercase().replace_strict(_FLAGS, default=None)


def strip_lead_time_label(text: str | None) -> str | None:
    """The minutes in a lead time as PJM names it, such as `Quick_30`."""
    return text and re.sub(r"(?i)^(quick|short|long)[ _-]*(?=[0-9])", "", text)


def _parse_delivery_year(text: str) -> str | None:
    found = re.fullmatch(r"(?:dy)?\s*(20[0-9]{2})\s*[/–-]\s*(?:20)?([0-9]{2})", text.strip().lower())
    if found is None or int(found[2]) != (int(found[1]) + 1) % 100:
        return None
    return f"{found[1]}/{int(found[1]) + 1}"


def word_parser(column: Column) -> Callable[[str], str | bool | None]:
    """A function from a text to the column's own spelling of it, or to None if it is not allowed."""
    if column.kind is Kind.FLAG:
        return flag_named
    if column.kind is Kind.DELIVERY_YEAR:
        return _parse_delivery_year
    if column.kind is Kind.AREA:
        allowed = {name: area for name, area in _AREAS.items() if area in (column.choices or EVENT_AREAS)}
    else:
        allowed = {name_key(str(choice)): str(choice) for choice in column.choices}
    return lambda text: allowed.get(name_key(text))


def describe_expected(column: Column, text: str) -> str:
    if column.kind is Kind.FLAG:
        return "yes or no"
    if column.kind is Kind.DELIVERY_YEAR:
        return "a Delivery Year such as 2028/2029"
    choices = [str(choice) for choice in column.choices]
    if column.kind is Kind.AREA:
        return f"a known area{did_you_mean(text.upper(), choices)}"
    return f"one of {', '.join(choices)}"


def did_you_mean(text: str, known: list[str]) -> str:
    close = get_close_matches(text[:100], known, n=1, cutoff=0.7)
    return f"; did you mean {close[0]}?" if close else ""
