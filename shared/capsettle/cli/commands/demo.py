"""`capsettle demo`."""

import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

_MOMENTS = 10
_PACE_S = 2.5  # slow enough to watch on the board


def demo(
    webhook: Annotated[str | None, typer.Option(metavar="URL", help="Also post every alert here.")] = None,
    stay: Annotated[
        bool | None, typer.Option(help="Keep the console up at the end. By default, when run in a terminal.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Another seed gives another afternoon.")] = 2028,
) -> None:
    """Play an invented afternoon of July 2028 through the whole product, at high speed."""
    from capsettle.cli.commentary import NOTABLE_SHORTFALL_MW, Commentary, print_bills
    from capsettle.cli.terminal import terminal
    from capsettle.client import Client
    from capsettle.formats.case_folder import read_case
    from capsettle.local import foreground
    from capsettle.local.stack import LocalStack
    from capsettle.replay import player
    from capsettle.simulation import Plan, simulate

    console, plan = terminal(), Plan(seed=seed)
    stay = sys.stdout.isatty() if stay is None else stay
    foreground.interrupt_on_signals()
    console.print(
        f"18 July 2028: {plan.csps} CSPs with {plan.sites} sites, and {plan.generators} generators."
    )
    console.print("Starting the servers and the services")
    with tempfile.TemporaryDirectory(prefix="capsettle-") as folder:
        simulate(Path(folder, "case"), plan)
        case = read_case(Path(folder, "case")).case
        with (
            LocalStack(Path(folder, "data"), scope="market", manual_clock=True, echo=typer.echo) as stack,
            Client(stack.url, stack.operator_key) as client,
        ):
            rules = {"shortfall": {"mw": NOTABLE_SHORTFALL_MW}, "at_risk_minutes": 5}
            client.request("PUT", "/v1/alerts/rules", json=rules)
            if webhook:
                destination = {"kind": "webhook", "url": webhook}
                saved = client.request("PUT", "/v1/alerts/destinations/demo", json=destination).json()
                console.print(f"Alerts go to your webhook, signed with {saved['secret']}", soft_wrap=True)
            console.print(f"\nWatch it live: {client.sign_in_link()}\n", style="bold", soft_wrap=True)
            commentary, due = Commentary(client, console), time.monotonic()

            def after_moment(now: datetime) -> None:
                nonlocal due
                commentary(now)
                due += _PACE_S if stay else 0
                time.sleep(max(0, due - time.monotonic()))

            player.play(client, case, most_moments=_MOMENTS, after_moment=after_moment)
            commentary.print_alerts()
            player.close_days(client)
            console.print("\nThe day is closed, so these are final.")
            print_bills(client, console)
            if stay:
                console.print(
                    f"The console is still up: {client.sign_in_link()}", style="bold", soft_wrap=True
                )
                exports = f"export CAPSETTLE_URL={stack.url} CAPSETTLE_KEY={stack.operator_key}"
                console.print(f"For the other commands: {exports}\nCtrl-C stops it.", soft_wrap=True)
                foreground.supervise(stack, typer.echo)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Running")(demo)
