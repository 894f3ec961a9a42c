"""`capsettle status`."""

from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.terminal import plain, print_table

if TYPE_CHECKING:
    from capsettle.client import Client


@with_client
def status(
    client: "Client",
    wait: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="SECONDS", help="First wait, at most this long, for all input to take effect."
        ),
    ] = None,
) -> None:
    """Show each service's readiness and backlog. Exits 1 if anything needs attention."""
    client.retry_s = 0
    statuses = client.status() if wait is None else client.wait_until_caught_up(wait)
    print_table(
        ("Service", "State", "Lag", "Recalculating", "Unsent", "Parked"),
        (
            (
                each.service,
                "caught up" if each.idle else "working" if each.ready else "NOT READY",
                *(
                    f"{count:,}" if each.ready else ""
                    for count in (each.lag, each.work, each.outbox, each.parked)
                ),
            )
            for each in statuses
        ),
    )
    notes = [
        *(f"{each.service}: {problem}" for each in statuses for problem in each.problems),
        *(f"{each.service} holds results back: {reason}" for each in statuses for reason in each.blocked),
        *(
            f"{each.service} has parked messages: see `capsettle parked list`"
            for each in statuses
            if each.parked
        ),
    ]
    for note in notes:
        typer.echo(plain(note))
    if notes or not all(each.ready for each in statuses):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(status)
