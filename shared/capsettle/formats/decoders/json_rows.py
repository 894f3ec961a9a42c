"""A JSON array of row objects as a sheet. Its rows are numbered from 1."""

import json

import polars as pl

from capsettle.formats import limits
from capsettle.formats.decoders.sheet import Sheet, with_row_numbers
from capsettle.formats.source import Source
from capsettle.validation.reporting import quoted

_FLAGS = {True: "yes", False: "no"}


def json_sheet(data: bytes, source: Source) -> Sheet:
    objects = _objects(data, source)
    names = list(dict.fromkeys(name for row in objects for name in row))
    if len(names) > limits.COLUMNS or len(names) * len(objects) > limits.JSON_BYTES:
        raise source.error("too_large", "has too many different names in its rows")
    if not objects and source.table:
        names = source.table.schema.names()
    try:
        "".join(names).encode()  # Raises UnicodeError if a name is not valid Unicode.
        columns = [_column(objects, name, source).alias(str(at)) for at, name in enumerate(names)]
    except UnicodeError:
        raise source.error("bad_encoding", "holds text that is not valid Unicode") from None
    return Sheet(source, [names], lambda _: with_row_numbers(pl.DataFrame(columns), 1))


def _objects(data: bytes, source: Source) -> list[dict[str, object]]:
    if len(data) > limits.JSON_BYTES:
        raise source.error("too_large", f"is over the {limits.JSON_BYTES // limits.MIB} MiB limit for JSON")
    try:
        # Numbers stay as they were written: a float would not be exact.
        objects = json.loads(data, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise source.error("bad_json", f"is not valid JSON: {error}") from None
    if isinstance(objects, dict):
        objects = objects.get("items")  # As Data Miner wraps its rows.
    if not isinstance(objects, list) or not all(isinstance(row, dict) for row in objects):
        raise source.error("bad_json", "must be a JSON array with an object for each row")
    return objects


def _column(objects: list[dict[str, object]], name: str, source: Source) -> pl.Series:
    values = [row.get(name) for row in objects]
    for at, value in enumerate(values):
        if isinstance(value, bool):
            values[at] = _FLAGS[value]
        elif isinstance(value, list | dict):
            raise source.error("bad_json", f"{quoted(name)} must be a single value", at + 1)
        elif isinstance(value, str) and not value.isascii():
            value.encode()  # Raises UnicodeError for a lone surrogate, which JSON can express.
    return pl.Series(values, dtype=pl.String)
