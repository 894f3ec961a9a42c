"""`capsettle resend`."""

from typing import TYPE_CHECKING

import typer

from capsettle.cli.connection import PANEL, with_client

if TYPE_CHECKING:
    from capsettle.client import Client


@with_client
def resend(client: "Client") -> None:
    """Have every service publish its stored data again: after a restore, or the loss of Kafka's data."""
    client.request("POST", "/v1/resend")
    typer.echo("Everything is on its way again. `capsettle status` shows when it has been taken in.")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(resend)
