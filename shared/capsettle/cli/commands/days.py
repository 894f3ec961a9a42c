"""`capsettle close` and `capsettle coverage`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.terminal import print_table

if TYPE_CHECKING:
    from capsettle.client import Client

_DAY = ["%Y-%m-%d"]
_ROWS_SHOWN = 100


@with_client
def close(
    client: "Client",
    day: Annotated[
        datetime, typer.Argument(metavar="DAY", formats=_DAY, help="An event day, as 2028-07-18.")
    ],
    reopen: Annotated[bool, typer.Option("--reopen", help="Make the day provisional again.")] = False,
) -> None:
    """Make an event day final: data that has not come is missing. A later correction still counts."""
    if reopen:
        client.request("POST", f"/v1/days/{day.date()}/reopen")
    else:
        client.close_day(day.date())
    typer.echo(f"{day.date()} is {'provisional again' if reopen else 'closed'}")


@with_client
def coverage(
    client: "Client",
    day: Annotated[
        datetime | None,
        typer.Argument(metavar="DAY", formats=_DAY, help="By default, every provisional event day."),
    ] = None,
) -> None:
    """Show the meter data that an event day still lacks, and when it is due."""
    owed = client.rows("/v1/coverage", day=day and day.date())
    if owed.is_empty():
        typer.echo(f"No meter owes data for {day.date() if day else 'a provisional event day'}")
        return
    shown = owed.select("day", "seller", "resource", "meter", "hours", "deadline").head(_ROWS_SHOWN)
    print_table(("Day", "Seller", "Resource", "Meter", "Hours owed (Eastern)", "Deadline"), shown.rows())
    if owed.height > shown.height:
        typer.echo(f"and {owed.height - shown.height:,} more: `capsettle export coverage` gives them all")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(close)
    app.command(rich_help_panel=PANEL)(coverage)
