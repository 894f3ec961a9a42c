"""`capsettle close` and `capsettle coverage`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from capsettle.cli.connection import PANEL, DryRun, Yes, with_client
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
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Make an event day final: data that has not come is missing. A later correction still counts."""
    from capsettle.cli.preview import confirm, fetch_preview, is_interactive, print_effect
    from capsettle.contracts.previews import PlannedChange
    from capsettle.rules.calendar import Window

    path = f"/v1/days/{day.date()}/{'reopen' if reopen else 'close'}"
    if dry_run or (is_interactive() and not yes):
        preview, window = fetch_preview(client, [PlannedChange(path=path)]), Window.of_day(day.date())
        states = set(client.rows("/v1/events", start=window.start, end=window.end)["state"])
        if is_early := not reopen and states != {"ended"}:
            typer.echo(
                "An event of this day is not over. Its remaining intervals would be final, with no data."
            )
        if dry_run or is_early or preview.needs_confirmation:
            print_effect(preview)
            if dry_run:
                return
            confirm(f"{'Reopen' if reopen else 'Close'} {day.date()}?")
    client.request("POST", path)
    typer.echo(f"{day.date()} is {'provisional again' if reopen else 'closed'}")


@with_client
def coverage(
    client: "Client",
    day: Annotated[
        datetime | None,
        typer.Argument(metavar="DAY", formats=_DAY, help="By default, every provisional event day."),
    ] = None,
    source: Annotated[
        Literal["utility", "telemetry"] | None, typer.Option(help="Count only this source's readings.")
    ] = None,
) -> None:
    """Show the meter data that an event day still lacks, and when it is due."""
    owed = client.rows("/v1/coverage", day=day and day.date(), source=source)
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
