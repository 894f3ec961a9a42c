"""`capsettle parked`."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.terminal import plain, print_table
from capsettle.contracts.findings import Finding, InputError

if TYPE_CHECKING:
    from capsettle.client import Client

Messages = Annotated[
    list[str] | None, typer.Argument(metavar="MESSAGE", help="As `parked list` names them: metering/12.")
]
Everything = Annotated[bool, typer.Option("--all", help="Every parked message.")]


def _fetch_parked(client: "Client") -> list[tuple[object, ...]]:
    """Query each service separately, so that one that is down does not hide the others' messages."""
    found: list[tuple[object, ...]] = []
    for status in client.status():
        if not status.ready and not status.parked:
            typer.echo(f"note: {status.service} is not ready, so its messages are not shown", err=True)
        elif status.service != "console":
            rows = client.rows("/v1/parked", service=status.service).rows()
            found += [(f"{service}/{number}", *rest) for service, number, *rest in rows]
    return found


def _select_messages(client: "Client", messages: list[str] | None, everything: bool) -> list[str]:
    if everything == bool(messages):
        raise bad_option("name the messages, or give --all")
    for message in messages or ():
        if not re.fullmatch(r"[a-z]+/[0-9]+", message):
            raise bad_option(f"{message!r} is not a service and a number, such as metering/12")
    return messages or [str(row[0]) for row in _fetch_parked(client)]


def _request_for_each(client: "Client", method: str, suffix: str, messages: list[str], done: str) -> None:
    problems: list[Finding] = []
    for message in messages:
        try:
            client.request(method, f"/v1/parked/{message}{suffix}")
            typer.echo(f"{done} {message}")
        except InputError as error:
            problems.append(Finding(code="still_parked", message=f"{message}: {plain(error)}"))
    if problems:
        raise InputError(problems)
    if not messages:
        typer.echo("No message is parked")


@with_client
def list_parked(client: "Client") -> None:
    """Show the messages that could not be handled, and why."""
    if rows := _fetch_parked(client):
        print_table(("Message", "Parked", "Topic", "Reason", "Begins"), rows)
    else:
        typer.echo("No message is parked")


@with_client
def replay(client: "Client", messages: Messages = None, everything: Everything = False) -> None:
    """Handle messages again. One that fails again stays parked."""
    _request_for_each(client, "POST", "/replay", _select_messages(client, messages, everything), "Replayed")


@with_client
def discard(client: "Client", messages: Messages = None, everything: Everything = False) -> None:
    """Delete messages for good."""
    _request_for_each(client, "DELETE", "", _select_messages(client, messages, everything), "Discarded")


def register(app: typer.Typer) -> None:
    parked = typer.Typer(
        help="List, replay and discard messages that could not be handled.", no_args_is_help=True
    )
    parked.command("list")(list_parked)
    parked.command()(replay)
    parked.command()(discard)
    app.add_typer(parked, name="parked", rich_help_panel=PANEL)
