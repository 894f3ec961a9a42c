"""`capsettle asyncapi`."""

import json

import typer


def asyncapi() -> None:
    """Print the AsyncAPI document of the Kafka topics and their messages."""
    from capsettle.runtime.asyncapi import document

    typer.echo(json.dumps(document(), indent=1))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Running")(asyncapi)
