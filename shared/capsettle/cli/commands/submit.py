"""`capsettle submit`."""

import uuid
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, DryRun, Yes, with_client
from capsettle.cli.options import with_read_options
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.client import Client


@with_client
@with_read_options
def submit(
    client: "Client",
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", exists=True, help="Supported files, or case folders.")
    ],
    options: ReadOptions,
    id: Annotated[
        str | None, typer.Option(help="Your own id for the submission. Sent again, it changes nothing.")
    ] = None,
    merge: Annotated[
        bool, typer.Option("--merge", help="Change only the sites sent, and keep a registration's others.")
    ] = False,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Send files and print their receipts. Exits 2 if any row is rejected; the other rows are kept."""
    from capsettle.cli.submission import Request, send, submit_path

    submission = id or uuid.uuid4().hex
    requests = []
    for number, path in enumerate(files, 1):
        file_id = f"{submission}/{number}" if len(files) > 1 else submission
        submit_file = partial(submit_path, path=path, submission=file_id, options=options, merge=merge)
        requests.append(Request(str(path), submit_file))
    send(client, requests, dry_run=dry_run, yes=yes)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(submit)
