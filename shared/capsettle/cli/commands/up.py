"""`capsettle up`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from capsettle.cli.options import Scope
from capsettle.local.folder import DEFAULT_DATA_FOLDER, read_value


def up(
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Where data and logs are kept.")
    ] = DEFAULT_DATA_FOLDER,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The console's port.")] = 8400,
    scope: Annotated[
        Scope | None,
        typer.Option(
            envvar="CAPSETTLE_SCOPE",
            help="Whose data this is. By default, what the folder began with, or portfolio.",
        ),
    ] = None,
    transport: Annotated[
        Literal["auto", "kafka", "redis"],
        typer.Option(help="auto is Kafka if its jars can be had. A folder keeps its transport."),
    ] = "auto",
    manual_clock: Annotated[
        bool,
        typer.Option(
            "--manual-clock",
            envvar="CAPSETTLE_MANUAL_CLOCK",
            help="Take the time from PUT /v1/clock, to rehearse an event.",
        ),
    ] = False,
) -> None:
    """Run Kafka, PostgreSQL, Valkey and every service on this machine, until Ctrl-C. No Docker is needed."""
    from capsettle.local import foreground
    from capsettle.local.stack import LocalStack

    stack = LocalStack(
        data,
        port=port,
        scope=scope or read_value(data, "scope") or "portfolio",
        transport=transport,
        manual_clock=manual_clock,
        settings=foreground.settings_from_environment(),
        echo=typer.echo,
    )
    foreground.run(stack, typer.echo)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Running")(up)
