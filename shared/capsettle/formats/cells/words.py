"""Names, areas, choices and flags."""

import re
from collections.abc import Callable
from difflib import get_close_matches

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.formats.decoders.sheet import squash
from capsettle.rules.areas import EVENT_AREAS

# As postings, Data Miner and Manual 18 §2.3.1 spell them.
_OTHER_NAMES = {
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
_AREAS = {squash(name): area for area in EVENT_AREAS for name in (area, *_OTHER_NAMES.get(area, ()))}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "0"), False
)


def area_named(text: str) -> str | None:
    return _AREAS.get(squash(text))


def flag_named(text: str) -> bool | None:
    return _FLAGS.get(text.strip().lower())


def flag_in(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars().str.to_lowercase().replace_strict(_FLAGS, default=None)


def lead_minutes(text: str | None) -> str | None:
    """The minutes in a lead time as PJM names it, such as `Quick_30`."""
    return text and re.sub(r"(?i)^(quick|short|long)[ _-]*(?=[0-9])", "", text)


def _delivery_year(text: str) -> str | None:
    found = re.fullmatch(r"(?:dy)?\s*(20[0-9]{2})\s*[/–-]\s*(?:20)?([0-9]{2})", text.strip().lower())
    if found is None or int(found[2]) != (int(found[1]) + 1) % 100:
        return None
    return f"{found[1]}/{int(found[1]) + 1}"


def word_parser(column: Column) -> Callable[[str], str | bool | None]:
    """What gives the column's own spelling of a text, or None."""
    if column.kind is Kind.FLAG:
        return flag_named
    if column.kind is Kind.DELIVERY_YEAR:
        return _delivery_year
    if column.kind is Kind.AREA:
        allowed = {name: area for name, area in _AREAS.items() if area in (column.choices or EVENT_AREAS)}
    else:
        allowed = {squash(str(choice)): str(choice) for choice in column.choices}
    return lambda text: allowed.get(squash(text))


def expectation(column: Column, text: str) -> str:
    if column.kind is Kind.FLAG:
        return "yes or no"
    if column.kind is Kind.DELIVERY_YEAR:
        return "a Delivery Year such as 2028/2029"
    choices = [str(choice) for choice in column.choices]
    if column.kind is Kind.AREA:
        return f"a known area{suggestion(text.upper(), choices)}"
    return f"one of {', '.join(choices)}"


def suggestion(text: str, known: list[str]) -> str:
    close = get_close_matches(text[:100], known, n=1, cutoff=0.7)
    return f"; did you mean {close[0]}?" if close else ""
