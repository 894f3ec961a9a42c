"""`ReadOptions` as flags, for any command that reads files."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.options import ReadOptions

_PANEL = "What a file does not say"


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `options: ReadOptions` parameter by a flag for each of its fields."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in ReadOptions.model_fields}
        command(**arguments, options=_validated(given))

    own = [one for one in inspect.signature(command).parameters.values() if one.name != "options"]
    parameters = [*own, *map(_flag, ReadOptions.model_fields)]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_flags


def _flag(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    choices = ReadOptions.choices(name)
    metavar = "|".join(choices) if choices else name.upper()
    option = typer.Option(help=field.description, metavar=metavar, rich_help_panel=_PANEL)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def _validated(given: dict[str, str | None]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        raise InputError(
            [
                Finding(
                    code="bad_option",
                    message=f"--{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}",
                )
                for problem in error.errors()
            ]
        ) from None
