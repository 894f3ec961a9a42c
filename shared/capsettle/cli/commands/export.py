"""`capsettle export`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.errors import bad_option

if TYPE_CHECKING:
    from capsettle.client import Client

_PAGING = {"format", "limit", "offset"}


@with_client
def export(
    client: "Client",
    listing: Annotated[
        str,
        typer.Argument(
            metavar="LISTING", help="bills, performance or any other listing; or `case`, for every input."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A .csv or .xlsx file, or a new folder for `case`. Default: standard output."
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From this Eastern day or time.")] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Up to, but not including, this one.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A filter, such as seller=CSP-A.")
    ] = None,
) -> None:
    """Write every row of a listing that your key may see."""
    if listing == "case":
        if out is None or start or end or where:
            raise bad_option("`export case` needs --out with a new folder, and takes no filter")
        from capsettle.client.cases import write_case

        write_case(client, out)
        typer.echo(f"Wrote {out}")
        return
    kind = out.suffix.lower().lstrip(".") if out else "csv"
    if kind not in ("csv", "xlsx"):
        raise bad_option("--out must end in .csv or .xlsx")
    if any("=" not in each for each in where or ()):
        raise bad_option("--where takes NAME=VALUE")
    query = dict(each.split("=", 1) for each in where or ())
    query |= {name: _parse_time_flag(name, text) for name, text in (("start", start), ("end", end)) if text}
    _check_listing(client, listing, set(query))
    data = client.request("GET", f"/v1/{listing}", params={**query, "format": kind}).content
    if out:
        out.write_bytes(data)
        typer.echo(f"Wrote {out}")
    else:
        sys.stdout.buffer.write(data)


def _check_listing(client: "Client", listing: str, query: set[str]) -> None:
    """Refuse an unknown listing or filter. The API only warns of a misspelt filter, and gives every row."""
    document = client.request("GET", "/v1/openapi.json").json()
    parameters = {
        path.removeprefix("/v1/"): {each["name"] for each in operations["get"].get("parameters", ())}
        for path, operations in document["paths"].items()
        if "get" in operations and "{" not in path
    }
    filters = {name: names - _PAGING for name, names in parameters.items() if "format" in names}
    if listing.startswith("reports/"):
        filters[listing] = set()  # the service knows which there are
    if listing not in filters:
        unreachable = ", ".join(document["x-unreachable"])
        raise bad_option(
            f"a listing is one of {', '.join(filters)}"
            + (f"; {unreachable} did not answer" if unreachable else "")
        )
    if unknown := query - filters[listing]:
        known = ", ".join(sorted(filters[listing])) or "none"
        raise bad_option(f"{listing} has no filter {', '.join(sorted(unknown))}; it has {known}")


def _parse_time_flag(name: str, text: str) -> str:
    from capsettle.rules.calendar import EASTERN

    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise bad_option(f"--{name} is a day or a time, such as 2028-07-18 or 2028-07-18T14:00") from None
    return (time if time.tzinfo else time.replace(tzinfo=EASTERN)).isoformat()


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(export)
