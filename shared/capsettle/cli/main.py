"""The `capsettle` command."""

import atexit
import gc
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
# At Python's default of 700, garbage collection takes a tenth of the start-up.
_OBJECTS_PER_COLLECTION = 50_000


def _print_version(requested: bool) -> None:
    if requested:
        typer.echo(f"capsettle {version('capsettle')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """PJM capacity performance, settled as it happens."""


def build_app(command: str | None = None) -> typer.Typer:
    """The app with every command, or with just the named one, which starts sooner."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    modules = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [command] if command in modules else modules:
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Skip the collection at exit too.
    try:
        build_app(*sys.argv[1:2])(prog_name="capsettle")
    except InputError as error:
        for problem in error.problems[:_PROBLEMS_SHOWN]:
            typer.echo(f"error: {problem}", err=True)
        if len(error.problems) > _PROBLEMS_SHOWN:
            typer.echo(f"and {len(error.problems) - _PROBLEMS_SHOWN:,} more", err=True)
        sys.exit(BAD_INPUT)
    except (OperatingError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(COULD_NOT_RUN)
