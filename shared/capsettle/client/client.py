"""The client of a running installation: submissions, listings, status and the clock."""

import time
import uuid
from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import Any

import polars as pl

from capsettle.client.connection import Connection
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.frames import unpack
from capsettle.contracts.previews import PlannedChange, Preview, PreviewRequest
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.status import ServiceStatus, caught_up
from capsettle.contracts.tables import TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.write import clean_csv
from capsettle.runtime.errors import OperatingError

_WAIT_S = 3
_NOT_READY_PAUSE_S = 0.3


class Client(Connection):
    def submit(
        self,
        table: str,
        data: bytes | pl.DataFrame,
        *,
        id: str | None = None,
        version: int | None = None,
        filename: str | None = None,
        options: ReadOptions | None = None,
        merge: bool = False,
    ) -> Receipt:
        """Send a file, or typed rows. Every try has the same `id`, so it takes effect once.

        With `merge`, the sites of a registration that are not sent stay as they are.
        """
        path, body = f"/v1/{table}", _as_file(table, data)
        answer = self._upload(path, body, id, filename, options, version=version, merge=merge or None)
        return Receipt.model_validate(answer)

    def withdraw(
        self,
        table: str,
        data: bytes | pl.DataFrame,
        *,
        id: str | None = None,
        version: int | None = None,
        filename: str | None = None,
        options: ReadOptions | None = None,
        only: Sequence[str] = (),
    ) -> Receipt:
        """Delete the stored rows that have these rows' keys.

        For registrations, `only` may hold `site`, `year` or both, to delete just those of these rows.
        """
        path, body = f"/v1/{table}/withdrawals", _as_file(table, data)
        answer = self._upload(path, body, id, filename, options, version=version, only=only or None)
        return Receipt.model_validate(answer)

    def submit_file(
        self,
        data: bytes,
        *,
        id: str | None = None,
        filename: str | None = None,
        options: ReadOptions | None = None,
        merge: bool = False,
    ) -> list[Receipt]:
        """Send any supported file. There is a receipt for each table that it holds."""
        receipts = self._upload("/v1/files", data, id, filename, options, merge=merge or None)
        return [Receipt.model_validate(each) for each in receipts]

    def undo(
        self, submission: str, *, id: str | None = None, table: str | None = None, sender: str | None = None
    ) -> Receipt:
        """Put back what a submission changed. `table` and `sender` choose among several with its id."""
        params = {"submission": submission, "table": table, "sender": sender}
        answer = self.request("POST", "/v1/undos", params=params, headers=_idempotency_header(id))
        return Receipt.model_validate(answer.json())

    def preview(self, changes: Sequence[PlannedChange], *, id: str | None = None) -> Preview:
        """What these changes would do, as a whole. Nothing is stored. `id` is for `/v1/previews/ID`."""
        body = PreviewRequest(changes=list(changes), id=id).model_dump_json().encode()
        response = self.request(
            "POST", "/v1/previews", content=body, headers={"Content-Type": "application/json"}
        )
        return Preview.model_validate_json(response.content)

    def _upload(
        self,
        path: str,
        body: bytes,
        id: str | None,
        filename: str | None,
        options: ReadOptions | None,
        **query: object,
    ) -> Any:
        params = {**query, "filename": filename, **(options.model_dump() if options else {})}
        headers = {**_idempotency_header(id), "Content-Type": "application/octet-stream"}
        return self.request("POST", path, params=params, content=body, headers=headers).json()

    def rows(self, path: str, /, **params: object) -> pl.DataFrame:
        """Every row of a listing, typed: unrounded MW, UTC and whole cents."""
        return unpack(self.request("GET", path, params={**params, "format": "arrow"}).content)

    def status(self, wait_s: float = 0) -> list[ServiceStatus]:
        """`wait_s`, at most 5, gives busy services that long to finish first."""
        answer = self.request("GET", "/v1/status", params={"wait_s": wait_s or None})
        return [ServiceStatus.model_validate(each) for each in answer.json()]

    def wait_until_caught_up(
        self, timeout_s: float = 60, *, services: Collection[str] | None = None
    ) -> list[ServiceStatus]:
        """Wait until all that was accepted has had its effect, in every service or in those named."""
        deadline = time.monotonic() + timeout_s
        earlier: list[ServiceStatus] | None = None
        while True:
            statuses = self.status(min(_WAIT_S, timeout_s))
            later = [each for each in statuses if services is None or each.service in services]
            if earlier is not None and caught_up(earlier, later):
                return later
            if earlier is not None and time.monotonic() > deadline:
                behind = (
                    "; ".join(_describe_backlog(each) for each in later if not each.idle)
                    or "more keeps arriving"
                )
                raise OperatingError(f"not caught up after {timeout_s:g} s: {behind}")
            if not all(each.ready for each in later):
                time.sleep(_NOT_READY_PAUSE_S)
            earlier = later

    def close_day(self, day: date) -> None:
        self.request("POST", f"/v1/days/{day}/close")

    def set_clock(self, now: datetime) -> None:
        """Only where the installation runs on a manual clock."""
        self.request("PUT", "/v1/clock", json={"now": now.isoformat()})

    def sign_in_link(self) -> str:
        """A link that signs one browser in as this key, once."""
        return f"{self.url}{self.request('POST', '/v1/sign-in-links').json()['path']}"


def _idempotency_header(id: str | None) -> dict[str, str]:
    if id is not None and not (id.isascii() and id.isprintable() and id == id.strip()):
        raise InputError([Finding(code="bad_option", message="a submission's id must be plain ASCII")])
    return {"Idempotency-Key": id or uuid.uuid4().hex}


def _as_file(table: str, data: bytes | pl.DataFrame) -> bytes:
    if table not in TABLES:
        raise InputError([Finding(code="bad_option", message=f"a table is one of {', '.join(TABLES)}")])
    return data if isinstance(data, bytes) else clean_csv(TABLES[table].conform(data), TABLES[table]).encode()


def _describe_backlog(status: ServiceStatus) -> str:
    if not status.ready:
        return f"{status.service} is not ready ({', '.join(status.problems)})"
    return f"{status.service} has {status.lag:,} to read, {status.work:,} to do, {status.outbox:,} to send"
