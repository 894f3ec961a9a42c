"""The `capsettle` command."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from capsettle.cli import commands
from capsettle.contracts.findings import InputError
from capsettle.runtime.errors import OperatingError

BAD_INPUT = 2
COULD_NOT_RUN = 1
_PROBLEMS_SHOWN = 50


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"capsettle {version('capsettle')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """PJM capacity performance, settled as it happens."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="capsettle")
    except InputError as error:
        for problem in error.problems[:_PROBLEMS_SHOWN]:
            typer.echo(f"error: {problem}", err=True)
        if len(error.problems) > _PROBLEMS_SHOWN:
            typer.echo(f"and {len(error.problems) - _PROBLEMS_SHOWN:,} more", err=True)
        sys.exit(BAD_INPUT)
    except (OperatingError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(COULD_NOT_RUN)
