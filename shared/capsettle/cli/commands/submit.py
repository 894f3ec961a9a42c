"""`capsettle submit`."""

import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import PANEL, with_client
from capsettle.cli.options import with_read_options
from capsettle.contracts.findings import Finding, InputError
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
) -> None:
    """Send files and print their receipts. Exits 2 if any row is rejected; the other rows are kept."""
    from capsettle.cli.submission import print_receipt, submit_path

    submission = id or uuid.uuid4().hex
    problems: list[Finding] = []
    for number, path in enumerate(files, 1):
        file_id = f"{submission}/{number}" if len(files) > 1 else submission
        try:
            for receipt in submit_path(client, path, file_id, options):
                print_receipt(path, receipt)
                if receipt.rejected:
                    message = f"{receipt.rejected:,} of its {receipt.table} were rejected"
                    problems.append(Finding(code="rejected", file=str(path), message=message))
        except InputError as error:
            problems += [each.model_copy(update={"file": each.file or str(path)}) for each in error.problems]
    if problems:
        raise InputError(problems)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(submit)
