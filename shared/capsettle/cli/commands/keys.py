"""`capsettle keys` and `capsettle sign-in`."""

from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import quote

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.terminal import print_table

if TYPE_CHECKING:
    from capsettle.client import Client

Name = Annotated[str, typer.Argument(metavar="NAME", help="The key's name: its author in the audit log.")]


@with_client
def create(
    client: "Client",
    name: Name,
    role: Annotated[
        Literal["operator", "participant", "read_only"] | None,
        typer.Option(help="With --participant, the default is participant."),
    ] = None,
    participant: Annotated[
        str | None, typer.Option(help="Whose data it sees: a seller, as commitments name it.")
    ] = None,
    source: Annotated[
        Literal["utility", "telemetry"] | None,
        typer.Option(help="The source of the readings that it sends without one."),
    ] = None,
) -> None:
    """Print a new key. Only its hash is kept, so it cannot be shown again."""
    if role is None and participant is None:
        raise bad_option("give --participant NAME, or --role for a key that sees everyone's data")
    holder = {"name": name, "role": role or "participant", "participant": participant}
    if source:
        holder["source"] = source
    created = client.request("POST", "/v1/keys", json=holder).json()
    typer.echo(created["key"])
    for warning in created.get("warnings", ()):
        typer.echo(f"warning: {warning['message']}", err=True)


@with_client
def list_keys(client: "Client") -> None:
    """Show every key, revoked ones too."""
    headings = ("Name", "Role", "Participant", "Created", "By", "Revoked", "Source")
    print_table(headings, client.rows("/v1/keys").rows())


@with_client
def revoke(client: "Client", name: Name) -> None:
    """End a key and its browser sessions, for good."""
    client.request("DELETE", f"/v1/keys/{quote(name, safe='')}")
    typer.echo(f"Revoked {name}")


@with_client
def sign_in(client: "Client") -> None:
    """Print a link that signs one browser in to the console, with your key's rights."""
    typer.echo(client.sign_in_link())


def register(app: typer.Typer) -> None:
    keys = typer.Typer(help="Create, list and revoke keys.", no_args_is_help=True)
    keys.command()(create)
    keys.command("list")(list_keys)
    keys.command()(revoke)
    app.add_typer(keys, name="keys", rich_help_panel=PANEL)
    app.command(rich_help_panel=PANEL)(sign_in)
