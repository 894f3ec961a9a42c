"""One answer of the feed, as postings with the effect that each has."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Feed:
    postings: pl.DataFrame
    problems: list[str]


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
        .then(pl.lit("drill"))
        .when((_ACTION.is_null() & IS_GRAVE) | (_ACTION.is_in(SETTLING_ACTIONS) & pl.col("area").is_null()))
        .then(pl.lit("unknown"))
        .when(_ACTION.is_in(SETTLING_ACTIONS) & _START.ne_missing(_END))
        .then(pl.lit("action"))
        .otherwise(pl.lit("none"))
    )
    # PJM's guidance comes zone by zone, under the id of the message that it is about.
    name = pl.coalesce("posting", pl.concat_str("type", _START.dt.epoch("s"), separator="/"))
    key = pl.when(type=DECLARED_PAI).then(pl.concat_str(name, "region", separator="/", ignore_nulls=True))
    rows = rows.with_columns(effect=effect, key=key.otherwise(name)).filter(
        ~pl.col(REJECTED).any().over("key")
    )
    unknown = rows.filter(effect="unknown").select("posting", "type", "region").rows()
    problems = [f"a posting cannot be used: {finding}" for finding in source.rejected]
    problems += [
        f"posting {printable(one)} is left out: {quoted(kind)} in {quoted(region)} is not known"
        for one, kind, region in unknown
    ]
    return Feed(rows.select(POSTINGS.names()), problems)
