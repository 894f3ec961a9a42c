"""`capsettle alerts`, with `capsettle alerts destinations`."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal
from urllib.parse import quote

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.terminal import plain, print_table
from capsettle.runtime.errors import OperatingError

if TYPE_CHECKING:
    from capsettle.client import Client

Name = Annotated[str, typer.Argument(metavar="NAME", help="The destination's name.")]


@with_client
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


@with_client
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
    saved = client.request(
        "PUT", _destination_path(name), json={"kind": kind, "url": address, **routing}
    ).json()
    typer.echo(f"{name} sends to {saved['target']}", err=True)
    for warning in saved.get("warnings", ()):
        typer.echo(f"warning: {warning['message']}", err=True)
    if saved["secret"]:
        typer.echo("Its signing secret cannot be shown again:", err=True)
        typer.echo(saved["secret"])


@with_client
def test(client: "Client", name: Name) -> None:
    """Send a test notice now."""
    tested = client.request("POST", f"{_destination_path(name)}/test").json()
    if not tested["delivered"]:
        raise OperatingError(f"the test did not reach {name}: {tested['error']}")
    typer.echo(f"{name} took the test notice")


@with_client
def retry(client: "Client", name: Name) -> None:
    """Send again, now, all that a destination has not received."""
    client.request("POST", f"{_destination_path(name)}/retry")
    typer.echo(f"Trying {name} again")


@with_client
def remove(client: "Client", name: Name) -> None:
    """Remove a destination, with whatever it has not received."""
    client.request("DELETE", _destination_path(name))
    typer.echo(f"Removed {name}")


def _destination_path(name: str) -> str:
    return f"/v1/alerts/destinations/{quote(name, safe='')}"


def _destination_commands() -> typer.Typer:
    destinations = typer.Typer(help="Where alerts go. Only an operator changes this.", no_args_is_help=True)
    destinations.command("list")(list_destinations)
    for command in (add, test, retry, remove):
        destinations.command()(command)
    return destinations


if TYPE_CHECKING:
    from capsettle.client import Client

Participant = Annotated[str | None, typer.Option(help="Whose: a seller, as commitments name it.")]

_RULES_PATH = "/v1/alerts/rules"


@with_client
def list_alerts(
    client: "Client",
    state: Annotated[
        Literal["active", "open", "acknowledged", "resolved", "all"],
        typer.Option(help="Active is open or acknowledged."),
    ] = "active",
    type: Annotated[str | None, typer.Option(help="Only this type: shortfall, say.")] = None,
    participant: Participant = None,
) -> None:
    """Show alerts, the gravest first."""
    import polars as pl

    rows = client.rows(
        "/v1/alerts", state=None if state == "all" else state, type=type, participant=participant
    )
    if rows.is_empty():
        typer.echo("No alerts" if state == "all" else f"No {state} alerts")
        return
    current = {
        "state": pl.coalesce("amendment", "state"),
        "message": pl.coalesce("revised_message", "message"),
    }
    shown = rows.select("id", "opened_at", "type", "participant", "severity", **current)
    print_table(("Id", "Opened", "Type", "Participant", "Severity", "State", "Message"), shown.rows())


@with_client
def acknowledge(client: "Client", ids: Annotated[list[str], typer.Argument(metavar="ID...")]) -> None:
    """Say that you are dealing with an alert. It then escalates only if it gets worse."""
    for each in ids:
        alert = client.request("POST", f"/v1/alerts/{quote(each, safe='')}/acknowledge").json()
        typer.echo(plain(f"{alert['id']} is acknowledged by {alert['acknowledged_by']}"))


@with_client
def rules(
    client: "Client",
    changes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RULE=VALUE]...",
            help="Such as shortfall.mw=0.5, muted=at_risk,event or escalate_after_minutes=never. "
            "With no value, a rule is inherited again.",
        ),
    ] = None,
    participant: Participant = None,
    reset: Annotated[bool, typer.Option("--reset", help="Inherit every rule again.")] = False,
) -> None:
    """Show the rules in force, or change them. By default they are your own, or the installation's."""
    params = {"participant": participant}
    found = client.request("GET", _RULES_PATH, params=params).json()
    if changes or reset:
        own = _apply_rule_changes({} if reset else found["own"], changes or [], found["rules"])
        found = client.request("PUT", _RULES_PATH, params=params, json=own).json()
    rows = [
        (name, _format_rule(value), "here" if name in found["own"] else "")
        for name, value in found["rules"].items()
    ]
    typer.echo(plain(f"Rules of {found['participant'] or 'the installation'}"))
    print_table(("Rule", "Value", "Set"), rows)


def _apply_rule_changes(own: dict[str, Any], changes: list[str], in_force: dict[str, Any]) -> dict[str, Any]:
    for change in changes:
        path, equals, text = change.partition("=")
        name, _, part = path.partition(".")
        if not equals or name not in in_force:
            raise bad_option(f"write {change!r} as RULE=VALUE, where RULE is one of {', '.join(in_force)}")
        if text and bool(part) != isinstance(in_force[name], dict):
            raise bad_option(
                f"write {name}=VALUE" if part else f"write {name}.mw, .percent or .dollars=VALUE"
            )
        if part:
            own[name] = {key: value for key, value in {**own.get(name, {}), part: text}.items() if value}
        elif isinstance(in_force[name], list):
            own[name] = [] if text == "none" else text.split(",")
        else:
            own[name] = None if text == "never" else text
        if not (own[name] if part else text):
            del own[name]
    return own


def _format_rule(value: object) -> str:
    if isinstance(value, dict):
        return " or ".join(f"{amount} {unit}" for unit, amount in value.items() if amount)
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return "never" if value is None else json.dumps(value)


def register(app: typer.Typer) -> None:
    alerts = typer.Typer(
        help="List and acknowledge alerts, and set their rules and destinations.", no_args_is_help=True
    )
    alerts.command("list")(list_alerts)
    alerts.command()(acknowledge)
    alerts.command()(rules)
    alerts.add_typer(_destination_commands(), name="destinations")
    app.add_typer(alerts, name="alerts", rich_help_panel=PANEL)
