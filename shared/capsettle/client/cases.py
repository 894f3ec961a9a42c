"""Exporting an installation's inputs as a case folder, which can then be settled under other rules."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from capsettle.client.client import Client
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.tables import READINGS, REGISTRATIONS, TABLES
from capsettle.formats.write import clean_csv
from capsettle.rules.calendar import HOUR, Window
from capsettle.rules.measure.baseline import opted_in


def write_case(client: Client, folder: Path) -> None:
    """Write all that the client's key may see. Readings are those of event days, and those for baselines."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InputError([Finding(code="folder_not_empty", message=f"{folder} is not empty")])
    tables = {name: client.rows(f"/v1/{name}") for name, table in TABLES.items() if table is not READINGS}
    readings = pl.concat(
        [READINGS.empty(), *map(READINGS.conform, _fetch_readings(client, tables[REGISTRATIONS.name]))]
    )
    tables[READINGS.name] = readings.filter(pl.struct(READINGS.full_key).is_first_distinct()).drop("received")
    for name, rows in tables.items():
        if not rows.is_empty():
            (folder / f"{name}.csv").write_text(clean_csv(rows, TABLES[name]), encoding="utf-8")


def _fetch_readings(client: Client, registrations: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for day in client.rows("/v1/days")["day"]:
        for hour in Window.of_day(day).hours():
            yield client.rows("/v1/readings", start=hour, end=hour + HOUR)
    for meter in opted_in(registrations)["meter"].unique():
        yield client.rows("/v1/readings", meter=meter)
