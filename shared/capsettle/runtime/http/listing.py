"""One way to answer with rows: a page of JSON, or all of them as a file."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime
from types import GenericAlias
from typing import Annotated, Any, Literal
from urllib.parse import quote

import polars as pl
from fastapi import Depends, Query, Request
from fastapi.dependencies.models import Dependant
from fastapi.responses import Response
from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, create_model

from capsettle.contracts.access import IGNORED_PARAMETERS_HEADER
from capsettle.contracts.frames import pack
from capsettle.contracts.messages.base import instant_key
from capsettle.formats.results import for_display
from capsettle.formats.write import to_csv, to_xlsx
from capsettle.runtime.errors import RefusedError
from capsettle.validation.reporting import printable

ARROW = "application/vnd.apache.arrow.stream"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_XLSX_ROWS = 1_048_575
_MOST_IGNORED = 10  # keeps the header short


def _in_utc(instant: datetime) -> datetime:
    if not 1990 <= instant.year <= 2200:
        raise ValueError("the year must be from 1990 to 2200")
    return instant.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Day = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2200, 12, 31))]


class Page(BaseModel):
    """What every JSON listing has. `page_of` gives `items` its type."""

    items: list[Any]
    total: int
    next_offset: int | None = Field(description="Blank on the last page.")
    ignored_parameters: list[str] = Field(
        [], description="Query parameters that this listing does not take. Left out if there are none."
    )


def row_model(name: str, schema: pl.Schema) -> type[BaseModel]:
    """A row of this schema as a JSON listing gives it. Any value can be null."""
    shown = for_display(schema.to_frame()).columns
    fields: dict[str, Any] = {
        field: _json_type(column, dtype) for field, (column, dtype) in zip(shown, schema.items(), strict=True)
    }
    return create_model(name, **fields)


def page_of(name: str, schema: pl.Schema) -> type[Page]:
    """A listing's `response_model`, which describes its rows in OpenAPI. `name` is that of one row."""
    return page_of_rows(name, row_model(f"{name}Row", schema))


def page_of_rows(name: str, row_type: Any) -> type[Page]:
    """The same for any type of row, such as a union of several `row_model`s."""
    items: Any = GenericAlias(list, row_type)
    return create_model(f"{name}Page", __base__=Page, items=items)


def _json_type(column: str, dtype: pl.DataType) -> tuple[Any, Any]:
    """Follows what `for_display` makes of each type."""
    if column.endswith("_cents"):
        return str | None, Field(pattern=r"^-?\d+\.\d{2}$", description="Dollars.")
    if column.endswith("_month") and dtype == pl.Date:
        return str | None, Field(pattern=r"^\d{4}-\d{2}$")
    if dtype.is_decimal():
        return str | None, Field(pattern=r"^-?\d+\.\d{6}$")
    if isinstance(dtype, pl.Datetime):
        return AwareDatetime | None, Field(description="Eastern time.")
    if dtype == pl.Boolean:
        return Literal["yes", "no"] | None, Field()
    return dtype.to_python() | None, Field()


def _query_names(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_query_names, dependant.dependencies))


async def _find_ignored(request: Request) -> list[str]:
    """A misspelt filter would return everyone's rows. It is not refused, since a program may send extras."""
    ignored = request.query_params.keys() - _query_names(request.scope["route"].dependant)
    return [printable(name) for name in sorted(ignored)[:_MOST_IGNORED]]


@dataclass(frozen=True)
class _Listing:
    ignored: Annotated[list[str], Depends(_find_ignored)]
    format: Annotated[
        Literal["json", "csv", "xlsx", "arrow"],
        Query(description="All but `json` give every row. `arrow` has unrounded MW, UTC and whole cents."),
    ] = "json"
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0

    def answer(self, name: str, rows: pl.DataFrame, total: int | None = None) -> Response:
        """`total` is given when the caller has already cut `rows` to the page."""
        response = self._render(name, rows, total)
        if self.ignored:
            response.headers[IGNORED_PARAMETERS_HEADER] = ",".join(
                quote(each, safe="") for each in self.ignored
            )
        return response

    def _render(self, name: str, rows: pl.DataFrame, total: int | None) -> Response:
        if self.format == "arrow":
            return Response(pack(rows), media_type=ARROW)
        if self.format == "json":
            page = rows.slice(self.offset, self.limit) if total is None else rows
            return self._page(page, rows.height if total is None else total)
        headers = {"Content-Disposition": f'attachment; filename="{name}.{self.format}"'}
        if self.format == "csv":
            return Response(to_csv(for_display(rows)), headers=headers, media_type="text/csv")
        if rows.height > _XLSX_ROWS:
            raise RefusedError(
                422, f"{rows.height:,} rows do not fit in a worksheet; ask for fewer, or for csv"
            )
        return Response(to_xlsx({name: for_display(rows)}), headers=headers, media_type=_XLSX)

    def _page(self, rows: pl.DataFrame, total: int) -> Response:
        items = for_display(rows).with_columns(pl.selectors.decimal().cast(pl.String)).write_json()
        following = self.offset + self.limit
        next_offset = json.dumps(following if following < total else None)
        ignored = f',"ignored_parameters":{json.dumps(self.ignored)}' if self.ignored else ""
        body = f'{{"items":{items},"total":{total},"next_offset":{next_offset}{ignored}}}'
        return Response(body, media_type="application/json")


@dataclass(frozen=True)
class _Span:
    start: Annotated[Instant | None, Query(description="From this time on.")] = None
    end: Annotated[Instant | None, Query(description="Up to, but not including, this time.")] = None

    @property
    def keys(self) -> tuple[str | None, str | None]:
        """The same span, for interval snapshots."""
        return instant_key(self.start) if self.start else None, instant_key(self.end) if self.end else None

    @property
    def bounds(self) -> tuple[datetime, datetime]:
        return self.start or datetime(1990, 1, 1, tzinfo=UTC), self.end or datetime(2201, 1, 1, tzinfo=UTC)


Listing = Annotated[_Listing, Depends()]
Span = Annotated[_Span, Depends()]


def with_final(schema: pl.Schema) -> pl.Schema:
    return pl.Schema({**schema, "final": pl.Boolean()})


def matching(rows: pl.DataFrame, **wanted: object) -> pl.DataFrame:
    """The rows that have each value asked for; `None` asks for any."""
    return rows.filter(True, **{name: value for name, value in wanted.items() if value is not None})
