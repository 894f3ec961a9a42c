"""`capsettle undo`, `capsettle withdraw` and `capsettle history`."""

import re
import uuid
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capsettle.cli.connection import PANEL, DryRun, Yes, with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.terminal import print_table

if TYPE_CHECKING:
    from capsettle.client import Client
    from capsettle.contracts.columns import Table
    from capsettle.contracts.receipts import Receipt

_ROWS_SHOWN = 200

TableName = Annotated[str, typer.Argument(metavar="TABLE", help="An input table, such as registrations.")]
OwnId = Annotated[str | None, typer.Option(help="Your own id for the new submission.")]


@with_client
def undo(
    client: "Client",
    submission: Annotated[str, typer.Argument(metavar="SUBMISSION", help="The id on its receipt.")],
    table: Annotated[str | None, typer.Option(help="Its table, if several submissions have that id.")] = None,
    sender: Annotated[
        str | None, typer.Option(help="Likewise, the participant that sent it; '' for an operator.")
    ] = None,
    id: OwnId = None,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Put back what a submission changed, as a new one. Exits 2 if a later one touched the same rows."""
    from capsettle.cli.submission import Request, send

    id = id or uuid.uuid4().hex

    def undo_with(sending: "Client") -> list["Receipt"]:
        return [sending.undo(submission, id=id, table=table, sender=sender)]

    send(client, [Request(f"undo {submission}", undo_with)], dry_run=dry_run, yes=yes)


@with_client
def withdraw(
    client: "Client",
    table: TableName,
    assignments: Annotated[
        list[str],
        typer.Argument(metavar="COLUMN=VALUE...", help="The fact's key, such as registration=R-1."),
    ],
    site: Annotated[
        str | None, typer.Option(metavar="METER", help="Only this site of the registration.")
    ] = None,
    year: Annotated[
        str | None, typer.Option(metavar="2028/2029", help="Only the registration's list for this year.")
    ] = None,
    id: OwnId = None,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Remove a fact by its key. A registration goes whole, in all years, unless --site or --year is given."""
    import polars as pl

    from capsettle.cli.submission import Request, send
    from capsettle.rules.portfolio.registrations import LIST_YEAR

    target = _fact_table(table, "a reading is withdrawn by sending a higher version with a blank kw")
    values = _read_key(assignments, target)
    wanted = [pl.col(name).eq_missing(value) for name, value in values.items()]
    only = [name for name, given in (("site", site), ("year", year)) if given is not None]
    if only and not target.yearly:
        raise bad_option("--site and --year are only for registrations")
    if site is not None:
        wanted.append(pl.col("meter") == site)
    if year is not None:
        wanted.append(LIST_YEAR.eq(_read_year(year)))
    start = values["start"] if target.is_interval_data else None
    rows = client.rows(f"/v1/{table}", start=start, end=start and start + timedelta(minutes=1)).filter(wanted)
    if rows.is_empty():
        raise bad_option(f"no stored row of {table} matches, so nothing was withdrawn")
    id = id or uuid.uuid4().hex
    send(
        client,
        [Request("withdraw", lambda sending: [sending.withdraw(table, rows, id=id, only=only)])],
        dry_run=dry_run,
        yes=yes,
    )


@with_client
def history(
    client: "Client",
    table: TableName,
    where: Annotated[
        list[str] | None,
        typer.Argument(metavar="[COLUMN=VALUE]...", help="Only the rows that had or have these values."),
    ] = None,
) -> None:
    """Show every change to a table's rows, oldest first, with its author and its submission."""
    import polars as pl

    _fact_table(table, "`capsettle export readings --where versions=all` gives every version of a reading")
    changes = client.rows("/v1/history", table=table, where=where)
    if changes.is_empty():
        typer.echo(f"No such row of {table} has been stored")
        return
    if changes.height > _ROWS_SHOWN:
        earlier = changes.height - _ROWS_SHOWN
        typer.echo(f"{earlier:,} earlier changes are in `capsettle export history --where table={table}`")
    values = pl.coalesce("detail", "new", "old")
    shown = changes.tail(_ROWS_SHOWN).select("received", "author", "submission", "change", "key", values)
    print_table(("Received", "Author", "Submission", "Change", "Row", "Values"), shown.rows())


def _fact_table(name: str, advice_for_readings: str) -> "Table":
    from capsettle.contracts.tables import READINGS, TABLES

    if name == READINGS.name:
        raise bad_option(advice_for_readings)
    if name not in TABLES:
        raise bad_option(f"a table is one of {', '.join(each for each in TABLES if each != READINGS.name)}")
    return TABLES[name]


def _read_key(assignments: list[str], table: "Table") -> dict[str, Any]:
    """A value for each column of the key. An optional one that is left out is blank, as in a file."""
    from capsettle.formats.values import read_assignments

    given = read_assignments(assignments, table)
    columns = [column for column in table.columns if column.name in table.key]
    if given.keys() - set(table.key) or any(not one.optional and one.name not in given for one in columns):
        hint = "; for one site, add --site" if table.yearly else ""
        raise bad_option(f"give the key of {table.name}, and no more: {', '.join(table.key)}{hint}")
    return {column.name: given.get(column.name, column.default) for column in columns}


def _read_year(text: str) -> int:
    years = re.fullmatch(r"(\d{4})/(\d{4})", text)
    if years is None or int(years[2]) != int(years[1]) + 1:
        raise bad_option("--year is a Delivery Year, such as 2028/2029")
    return int(years[1])


def register(app: typer.Typer) -> None:
    for command in (undo, withdraw, history):
        app.command(rich_help_panel=PANEL)(command)
