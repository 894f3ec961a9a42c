"""Tables inside messages: Arrow IPC, so that no number passes through a float or a Python object."""

import base64
import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import polars as pl
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema


def pack(rows: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    # The oldest Arrow layout writes only these rows. The newest writes the whole buffers of a sliced frame.
    rows.write_ipc_stream(buffer, compression="zstd", compat_level=pl.CompatLevel.oldest())
    return buffer.getvalue()


def unpack(data: bytes, schema: pl.Schema | None = None) -> pl.DataFrame:
    rows = pl.read_ipc_stream(io.BytesIO(data))
    return rows if schema is None else fitted(rows, schema)


def unpack_all(blobs: Iterable[bytes], schema: pl.Schema) -> pl.DataFrame:
    return pl.concat([schema.to_frame(), *(unpack(blob, schema) for blob in blobs)], rechunk=True)


def by_start(rows: pl.DataFrame) -> defaultdict[datetime, pl.DataFrame]:
    """Each interval's rows, in the order given; none for an interval that has none."""
    parts = rows.partition_by("start", as_dict=True)
    return defaultdict(rows.clear, {start.astimezone(UTC): part for (start,), part in parts.items()})


def fitted(rows: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """Just the schema's columns. One that an earlier release did not write is blank."""
    if rows.schema == schema:
        return rows
    absent = (pl.lit(None).alias(name) for name in schema if name not in rows.columns)
    return rows.with_columns(absent).select(schema.names()).cast(schema) if rows.height else schema.to_frame()


@dataclass(frozen=True, eq=False)
class Rows:
    """Marks a message field as a table: `Annotated[pl.DataFrame, Rows(schema)]`."""

    schema: pl.Schema

    def _validate(self, value: object) -> pl.DataFrame:
        try:
            if isinstance(value, pl.DataFrame):
                return fitted(value, self.schema)
            if isinstance(value, str):
                rows = unpack(base64.b64decode(value, validate=True))
                if not set(rows.columns) & set(self.schema):
                    raise ValueError("the table has none of the expected columns")
                return fitted(rows, self.schema)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise ValueError(f"not a readable table: {error}") from error
        raise ValueError("expected a base64 Arrow stream")

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(
            lambda rows: base64.b64encode(pack(rows)).decode(), when_used="json"
        )
        return core_schema.no_info_plain_validator_function(self._validate, serialization=as_text)

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {
            "type": "string",
            "contentEncoding": "base64",
            "contentMediaType": "application/vnd.apache.arrow.stream",
            "x-columns": {name: str(dtype) for name, dtype in self.schema.items()},
        }
