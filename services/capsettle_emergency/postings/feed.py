"""Parses one answer of the feed into postings, and decides each one's effect."""

from dataclasses import dataclass
from enum import StrEnum

import polars as pl

from capsettle.formats.decoders.text import as_utf8
from capsettle.formats.decoders.xml_tree import parse_xml
from capsettle.formats.readers.pjm.postings import IS_GRAVE, is_feed, posting_rows
from capsettle.formats.rows.checks import LONGEST_EVENT_DAYS
from capsettle.formats.source import REJECTED, Source
from capsettle.rules.calendar import INSTANT
from capsettle.rules.tariff import DECLARED_PAI, SETTLING_ACTIONS
from capsettle.validation.reporting import printable, quoted

POSTINGS = pl.Schema(
    {
        **dict.fromkeys(
            ("key", "posting", "type", "priority", "region", "effect", "action", "area"), pl.String()
        ),
        **dict.fromkeys(("start", "end", "cancelled"), INSTANT),
    }
)
_ACTION, _START, _END = pl.col("action"), pl.col("start"), pl.col("end")


class Effect(StrEnum):
    """What a posting means for settlement."""

    ACTION = "action"  # it becomes a row of the `actions` table
    DRILL = "drill"
    UNKNOWN = "unknown"  # it may matter, but its type or its region is not known
    NONE = "none"


@dataclass(frozen=True)
class Feed:
    postings: pl.DataFrame
    problems: list[str]  # a sentence for each posting that cannot be used


def read_feed(data: bytes) -> Feed:
    source = Source("postings")
    root = parse_xml(as_utf8(data, source), source)
    if not is_feed(root):
        raise source.error("unknown_format", "is not an Emergency Procedures feed")
    rows = posting_rows(root, source)
    too_long = (_END - _START).dt.total_days() > LONGEST_EVENT_DAYS
    rows = source.reject(
        rows, too_long & _ACTION.is_in(SETTLING_ACTIONS), "too_long", None, "lasts over a year"
    )
    effect = (
        pl.when("drill")
        .then(pl.lit(Effect.DRILL.value))
        .when((_ACTION.is_null() & IS_GRAVE) | (_ACTION.is_in(SETTLING_ACTIONS) & pl.col("area").is_null()))
        .then(pl.lit(Effect.UNKNOWN.value))
        .when(_ACTION.is_in(SETTLING_ACTIONS) & _START.ne_missing(_END))
        .then(pl.lit(Effect.ACTION.value))
        .otherwise(pl.lit(Effect.NONE.value))
    )
    # PJM's PAI guidance comes zone by zone under the id of the posting behind it, so its key adds the region.
    name = pl.coalesce("posting", pl.concat_str("type", _START.dt.epoch("s"), separator="/"))
    key = pl.when(type=DECLARED_PAI).then(pl.concat_str(name, "region", separator="/", ignore_nulls=True))
    rows = rows.with_columns(effect=effect, key=key.otherwise(name)).filter(
        ~pl.col(REJECTED).any().over("key")
    )
    unknown = rows.filter(effect=Effect.UNKNOWN.value).select("posting", "type", "region").rows()
    problems = [f"a posting cannot be used: {finding}" for finding in source.rejected]
    problems += [
        f"posting {printable(one)} is left out: {quoted(kind)} in {quoted(region)} is not known"
        for one, kind, region in unknown
    ]
    return Feed(rows.select(POSTINGS.names()), problems)
