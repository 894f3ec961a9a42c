"""`capsettle alerts`."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal
from urllib.parse import quote

import typer

from capsettle.cli.destinations import destination_commands
from capsettle.cli.online import PANEL, bad_option, online, plain, print_table

if TYPE_CHECKING:
    from capsettle.client import Client

Participant = Annotated[str | None, typer.Option(help="Whose: a seller, as commitments name it.")]

_RULES = "/v1/alerts/rules"


@online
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
    rows = client.rows(
        "/v1/alerts", state=None if state == "all" else state, type=type, participant=participant
    )
    if rows.is_empty():
        typer.echo("No alerts" if state == "all" else f"No {state} alerts")
        return
    shown = rows.select("id", "opened_at", "type", "participant", "severity", "state", "message")
    print_table(("Id", "Opened", "Type", "Participant", "Severity", "State", "Message"), shown.rows())


@online
def acknowledge(client: "Client", ids: Annotated[list[str], typer.Argument(metavar="ID...")]) -> None:
    """Say that you are dealing with an alert. It then escalates only if it gets worse."""
    for each in ids:
        alert = client.request("POST", f"/v1/alerts/{quote(each, safe='')}/acknowledge").json()
        typer.echo(plain(f"{alert['id']} is acknowledged by {alert['acknowledged_by']}"))


@online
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
    whose = {"participant": participant}
    found = client.request("GET", _RULES, params=whose).json()
    if changes or reset:
        own = _changed({} if reset else found["own"], changes or [], found["rules"])
        found = client.request("PUT", _RULES, params=whose, json=own).json()
    rows = [(name, _shown(value), "here" * (name in found["own"])) for name, value in found["rules"].items()]
    typer.echo(plain(f"Rules of {found['participant'] or 'the installation'}"))
    print_table(("Rule", "Value", "Set"), rows)


def _changed(own: dict[str, Any], changes: list[str], in_force: dict[str, Any]) -> dict[str, Any]:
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


def _shown(value: object) -> str:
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
    alerts.add_typer(destination_commands(), name="destinations")
    app.add_typer(alerts, name="alerts", rich_help_panel=PANEL)
