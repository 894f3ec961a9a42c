"""Showing what a command's changes would do, and asking before those that need it."""

import sys
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import httpx
import typer

from capsettle.cli.terminal import dollars, plain, print_table
from capsettle.client import Client
from capsettle.client.connection import query_of
from capsettle.contracts.dollars import BillEffect
from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PlannedChange, Preview, Progress
from capsettle.contracts.receipts import Receipt
from capsettle.runtime.errors import OperatingError

_PROGRESS_EVERY_S = 2
_LINES_SHOWN = 40


class RehearsingClient(Client):
    """Takes a real client's place, and sends nothing.

    A command runs twice on it. The first run collects its changes, so that they can be previewed as a whole.
    In the second, each change is answered with its receipts from that `preview`.
    """

    def __init__(self) -> None:
        self.changes: list[PlannedChange] = []
        self.previewed: Preview | None = None

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        json: object = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        submission = (headers or {})["Idempotency-Key"]
        if self.previewed is None:
            query = httpx.QueryParams(query_of(params)).multi_items()
            self.changes.append(PlannedChange.of(path, query, content or b"", submission=submission))
            receipts = [
                Receipt(submission=submission, table="", sender=None, author="", received=datetime.now(UTC))
            ]
        else:
            # A file with several tables has a receipt for each, under `ID/TABLE`.
            receipts = [
                each
                for each in self.previewed.receipts
                if each.submission in (submission, f"{submission}/{each.table}")
            ]
        answers: list[Any] = [receipt.model_dump(mode="json") for receipt in receipts]
        return httpx.Response(200, json=answers if path == "/v1/files" else answers[0])


def is_interactive() -> bool:
    """Programs are never asked: their input or their output is not a terminal."""
    return sys.stdin.isatty() and sys.stdout.isatty()


def fetch_preview(client: Client, changes: Sequence[PlannedChange]) -> Preview:
    """A long one prints its progress on standard error."""
    preview_id = uuid.uuid4().hex
    pool = ThreadPoolExecutor(1)
    previewing = pool.submit(client.preview, changes, id=preview_id)
    pool.shutdown(wait=False)
    while not wait([previewing], _PROGRESS_EVERY_S).done:
        with suppress(InputError, OperatingError):  # the preview itself reports what is wrong
            if progress := client.request("GET", f"/v1/previews/{preview_id}").json():
                typer.echo(f"previewing in {Progress(**progress)}", err=True)
    return previewing.result()


def print_effect(effect: BillEffect) -> None:
    if effect.unknown:
        typer.echo(plain(f"The effect on the bills could not be worked out: {effect.unknown}."))
    elif not effect.dollars:
        typer.echo("No amount on any bill would change.")
    else:
        rows = [
            (
                line.participant,
                line.line,
                line.event_month,
                *(dollars(int(amount * 100)) for amount in (line.before, line.after, line.change)),
                "issued" if line.issued else "final" if line.final else "provisional",
            )
            for line in effect.largest_first()[:_LINES_SHOWN]
        ]
        print_table(("Participant", "Line", "Month", "Now", "After", "Change", "State"), rows)
        if len(effect.dollars) > len(rows):
            typer.echo(f"and {len(effect.dollars) - len(rows):,} smaller changes")
    for caveat in effect.caveats:
        typer.echo(plain(f"note: {caveat}"))


def confirm(question: str) -> None:
    if not typer.confirm(question):
        raise OperatingError("nothing was changed")
