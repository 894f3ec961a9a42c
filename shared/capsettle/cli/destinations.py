"""`capsettle alerts destinations`."""

from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import quote

import typer

from capsettle.cli.online import online, print_table
from capsettle.runtime.errors import OperatingError

if TYPE_CHECKING:
    from capsettle.client import Client

Name = Annotated[str, typer.Argument(metavar="NAME", help="The destination's name.")]


@online
def list_destinations(client: "Client") -> None:
    """Show where alerts go, and what has not arrived."""
    headings = (
        "Name",
        "Kind",
        "Participant",
        "Types",
        "From severity",
        "Target",
        "Pending",
        "Failed",
        "Error",
    )
    print_table(headings, client.rows("/v1/alerts/destinations").rows())


@online
def add(
    client: "Client",
    name: Name,
    address: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="http(s):// for a signed webhook, or an Apprise URL. - reads it from standard input, "
            "which keeps its token out of your shell's history.",
        ),
    ],
    participant: Annotated[str | None, typer.Option(help="Only this participant's alerts.")] = None,
    type: Annotated[list[str] | None, typer.Option(help="Only this type. May be repeated.")] = None,
    min_severity: Annotated[Literal["info", "warning", "critical"], typer.Option()] = "info",
    apprise: Annotated[
        bool, typer.Option("--apprise", help="Send to an https:// URL through Apprise: Slack's own, say.")
    ] = False,
) -> None:
    """Add a destination, or replace one. A new webhook's secret is printed, once."""
    address = typer.get_text_stream("stdin").read().strip() if address == "-" else address
    kind = "webhook" if address.lower().startswith(("http://", "https://")) and not apprise else "apprise"
    routing = {"participant": participant, "types": type or [], "min_severity": min_severity}
    saved = client.request("PUT", _destination(name), json={"kind": kind, "url": address, **routing}).json()
    typer.echo(f"{name} sends to {saved['target']}", err=True)
    if saved["secret"]:
        typer.echo("Its signing secret cannot be shown again:", err=True)
        typer.echo(saved["secret"])


@online
def test(client: "Client", name: Name) -> None:
    """Send a test notice now."""
    tested = client.request("POST", f"{_destination(name)}/test").json()
    if not tested["delivered"]:
        raise OperatingError(f"the test did not reach {name}: {tested['error']}")
    typer.echo(f"{name} took the test notice")


@online
def retry(client: "Client", name: Name) -> None:
    """Send again, now, all that a destination has not received."""
    client.request("POST", f"{_destination(name)}/retry")
    typer.echo(f"Trying {name} again")


@online
def remove(client: "Client", name: Name) -> None:
    """Remove a destination, with whatever it has not received."""
    client.request("DELETE", _destination(name))
    typer.echo(f"Removed {name}")


def _destination(name: str) -> str:
    return f"/v1/alerts/destinations/{quote(name, safe='')}"


def destination_commands() -> typer.Typer:
    destinations = typer.Typer(help="Where alerts go. Only an operator changes this.", no_args_is_help=True)
    destinations.command("list")(list_destinations)
    for command in (add, test, retry, remove):
        destinations.command()(command)
    return destinations
