"""Checks on input. Every module here is found by itself, and may define any of:

- `rows(rows, table, source) -> rows`: judges one file's rows of any table, with `source.reject`;
- `errors(case) -> Iterable[Finding]`: what must stop a settlement, across tables;
- `findings(case) -> Iterable[Finding]`: what is only worth a look.

A case's frames may have `file` and `row` columns; `findings_about` places findings by them.
"""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.source import Source
from capsettle.rules.case import Case


@cache
def _defined(name: str) -> list[Callable[..., Any]]:
    modules = (
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    return [getattr(module, name) for module in modules if hasattr(module, name)]


def check_rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    for check in _defined("rows"):
        rows = check(rows, table, source)
    return rows


def case_errors(case: Case) -> list[Finding]:
    return [error for check in _defined("errors") for error in check(case)]


def case_findings(case: Case) -> list[Finding]:
    return [finding for check in _defined("findings") for finding in check(case)]
