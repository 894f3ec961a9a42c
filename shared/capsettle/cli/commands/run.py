"""`capsettle run`."""

import os
from typing import Annotated

import typer


def run(
    service: Annotated[
        str, typer.Argument(help="registry, emergency, metering, assessment, billing, alerting or console.")
    ],
) -> None:
    """Run one service, against the servers that the CAPSETTLE_* variables name."""
    # A service makes many small calculations, which cost twice as much when spread over threads.
    # It grows by adding workers.
    os.environ.setdefault("POLARS_MAX_THREADS", "1")
    # Use one allocator arena, so that memory freed by one thread can be reused by another.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "narenas:1")
    from capsettle.runtime import process
    from capsettle.runtime.catalogue import load_service
    from capsettle.runtime.settings import Settings

    process.run(load_service(service), Settings.load())


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Running")(run)
