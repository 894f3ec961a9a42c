"""Values of a table's columns that are given one by one, as on a command line or in a query."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.rows.types import convert_types
from capsettle.formats.source import Source
from capsettle.validation.reporting import quoted


def read_assignments(assignments: Sequence[str], table: Table) -> dict[str, Any]:
    """Typed values from texts such as `first_day=2028-06-01`, each read as it would be in a file."""
    texts: dict[str, str | None] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or name not in table.schema:
            message = f"{quoted(assignment)} is not COLUMN=VALUE with one of {', '.join(table.schema)}"
            raise InputError([Finding(code="bad_option", message=message)])
        if name in texts:
            raise InputError([Finding(code="bad_option", message=f"{name} is given twice")])
        texts[name] = text.strip() or None
    if not texts:
        return {}
    source = Source(table.name)
    named = replace(table, columns=tuple(column for column in table.columns if column.name in texts))
    draft = pl.DataFrame([texts], dict.fromkeys(texts, pl.String)).with_columns(row=pl.lit(1, pl.Int64))
    typed = convert_types(draft, named, source)
    if source.rejected:
        raise InputError([each.model_copy(update={"file": None, "row": None}) for each in source.rejected])
    return typed.select(list(texts)).row(0, named=True)
