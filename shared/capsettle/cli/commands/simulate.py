"""`capsettle simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new or empty folder for the case.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 2028,
    sites: Annotated[int, typer.Option(help="Curtailable sites, each with a meter.")] = 400,
    generators: Annotated[int, typer.Option(help="Generators, batteries and imports.")] = 12,
    csps: Annotated[int, typer.Option(help="Curtailment Service Providers that share the sites.")] = 4,
    hours: Annotated[int, typer.Option(help="Length of the event, from 14:00 on 18 July 2028.")] = 3,
    five_minute: Annotated[
        bool, typer.Option("--five-minute", help="Give every site five-minute data.")
    ] = False,
) -> None:
    """Write an invented summer emergency, of any size, as a case folder."""
    # Imported here so that `capsettle --help` does not wait for Polars.
    from capsettle import simulation

    plan = simulation.Plan(
        seed=seed, sites=sites, generators=generators, csps=csps, hours=hours, five_minute=five_minute
    )
    simulation.simulate(out, plan)
    typer.echo(f"Wrote a {hours}-hour event with {sites:,} sites and {generators:,} generators to {out}")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(simulate)
