"""Connecting a command to a running installation."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capsettle.cli.errors import bad_option
from capsettle.runtime.errors import OperatingError

if TYPE_CHECKING:
    from capsettle.client import Client

PANEL = "With a running installation"
_FIRST_ANSWER_S = 1
_RETRY_S = 90  # longer than a rate limit's minute

DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show the rows and dollars it would change, and store nothing.")
]
Yes = Annotated[
    bool, typer.Option("--yes", "-y", help="Do not ask before replacing rows or moving a final amount.")
]


def _connection_flag(name: str, kind: type, about: str) -> inspect.Parameter:
    option = typer.Option(envvar=f"CAPSETTLE_{name.upper()}", help=about, rich_help_panel="Where")
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_FLAGS = (
    _connection_flag("url", str, "The console's address."),
    _connection_flag("key", str, "Your key. Prefer the variable: other users can see a flag."),
    _connection_flag("data", Path, "Without those, the data folder of `capsettle up`. Default: .capsettle"),
)


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `client` parameter by the flags that say where the installation is.

    A command that has a `case` parameter, and is given that folder, gets no client.
    """

    @wraps(command)
    def connected(*, url: str | None, key: str | None, data: Path | None, **arguments: Any) -> None:
        with nullcontext() if arguments.get("case") else _connect(url, key, data) as client:
            command(client=client, **arguments)

    own = [one for one in inspect.signature(command).parameters.values() if one.name != "client"]
    connected.__signature__ = inspect.Signature([*own, *_FLAGS])  # type: ignore[attr-defined]
    connected.__annotations__ = {one.name: one.annotation for one in (*own, *_FLAGS)}
    return connected


def _connect(url: str | None, key: str | None, data: Path | None) -> "Client":
    from capsettle.client import Client
    from capsettle.local.folder import DEFAULT_DATA_FOLDER, OPERATOR_KEY_FILE, read_value
    from capsettle.local.ports import HOST, saved_port

    folder = data or DEFAULT_DATA_FOLDER
    port = saved_port(folder, "console")
    local_url = port and f"http://{HOST}:{port}"
    if data and url and url.rstrip("/") != local_url:
        raise bad_option(f"{data} is not the data folder of {url}; drop --data, or --url and CAPSETTLE_URL")
    url = url or local_url
    if not url:
        raise OperatingError(
            "set CAPSETTLE_URL and CAPSETTLE_KEY, or start `capsettle up` in this folder (or give its --data)"
        )
    if not key and url.rstrip("/") == local_url:  # the folder's key is never sent anywhere else
        key = read_value(folder, OPERATOR_KEY_FILE)
    if not key:
        raise OperatingError(f"set CAPSETTLE_KEY to a key of {url}")
    # Fail quickly on a wrong address. Only after a first answer is an outage worth waiting for.
    client = Client(url, key, retry_s=_FIRST_ANSWER_S)
    client.request("GET", "/health")
    reported: set[str] = set()

    def report_retry(failure: Exception) -> None:
        if str(failure) not in reported:
            reported.add(str(failure))
            typer.echo(f"waiting: {failure}", err=True)

    client.retry_s, client.on_retry = _RETRY_S, report_retry
    client.on_warning = lambda message: typer.echo(f"warning: {message}", err=True)
    return client
