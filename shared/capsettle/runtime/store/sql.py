"""Column types and expressions for any service's tables and store."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import (
    ARRAY,
    JSON,
    BindParameter,
    ColumnElement,
    DateTime,
    MetaData,
    Text,
    any_,
    cast,
    literal,
)
from sqlalchemy.types import TypeEngine

TIMESTAMPTZ = DateTime(timezone=True)
# Sorts by bytes whatever the database's language, so that a range of keys is a range of times.
BYTE_ORDER_TEXT = Text(collation="C")


def new_metadata() -> MetaData:
    """For one service's tables. An index without a name gets the one that PostgreSQL would give it."""
    return MetaData(naming_convention={"ix": "%(table_name)s_%(column_0_N_name)s_idx"})


def array_of(values: Iterable[Any], item_type: TypeEngine[Any]) -> BindParameter[Any]:
    """The values as one parameter."""
    return literal(list(values), ARRAY(Text() if isinstance(item_type, Text) else item_type))


def is_any(column: ColumnElement[Any], values: Iterable[Any]) -> ColumnElement[bool]:
    """`column = ANY(values)`. `IN` takes a parameter for each value, and PostgreSQL allows only 65,535."""
    return column == any_(array_of(values, column.type))


def json_text(encoded: str) -> ColumnElement[Any]:
    """Text that is JSON already. Given as a plain value, it would be encoded a second time."""
    return cast(literal(encoded, Text), JSON)
