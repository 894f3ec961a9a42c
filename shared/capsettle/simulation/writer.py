"""Put the simulated market together and write it out."""

from itertools import chain
from pathlib import Path

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.simulation import fleet, market, sites
from capsettle.simulation.loads import site_readings
from capsettle.simulation.plan import Plan


def simulate(folder: Path, plan: Plan) -> None:
    """Write a case into a new or empty folder. The same plan always gives the same bytes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise _folder_error(folder, "folder_not_empty", "is not empty; name a new or empty folder")
        _write_tables(folder, plan)
    except OSError as error:
        raise _folder_error(
            folder, "cannot_write", f"cannot be written as a folder: {error.strerror or error}"
        ) from error


def _write_tables(folder: Path, plan: Plan) -> None:
    loads, units = sites.draw_sites(plan), fleet.draw_fleet(plan)
    tables = {
        "parameters": market.parameters(),
        "resources": pl.concat([sites.resources(loads), fleet.resources(units)]),
        "commitments": pl.concat([sites.commitments(loads), fleet.commitments(units)], how="diagonal"),
        "registrations": sites.registrations(loads),
        "obligations": market.obligations(),
        "actions": market.actions(plan),
        "dispatches": market.dispatches(plan),
        "prices": market.prices(plan),
        "operations": fleet.operations(units, plan),
    }
    for name, rows in tables.items():
        if not rows.is_empty():
            rows.write_csv(folder / f"{name}.csv")

    # An hour at a time, so that memory does not grow with the length of the event.
    with (folder / "readings.csv").open("wb") as file:
        for count, rows in enumerate(chain(fleet.fleet_readings(units, plan), site_readings(loads, plan))):
            rows.write_csv(file, include_header=count == 0, float_precision=1)


def _folder_error(folder: Path, code: str, cause: str) -> InputError:
    return InputError([Finding(code=code, message=f"{folder} {cause}")])
