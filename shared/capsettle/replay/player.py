"""Sending a case to an installation that runs on a manual clock."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from capsettle.client import Client
from capsettle.contracts.findings import InputError
from capsettle.replay.submissions import Submission, event_span, in_random_order, in_time_order
from capsettle.rules.case import Case
from capsettle.runtime.errors import BlockedError, OperatingError

_MOMENTS = 16
_CATCH_UP_S = 1_800
_NO_EVENT = datetime(2000, 1, 1, tzinfo=UTC)


def play(
    client: Client,
    case: Case,
    *,
    shuffle: int | None = None,
    most_moments: int = _MOMENTS,
    after_moment: Callable[[datetime], None] | None = None,
) -> None:
    """Send it all, and leave the clock after the last event, with every day still provisional."""
    begins, ends = event_span(case) or (_NO_EVENT, _NO_EVENT)
    client.set_clock(begins)
    if shuffle is not None:
        send(client, in_random_order(case, shuffle))
        client.wait_until_caught_up(_CATCH_UP_S)
    else:
        for moment in in_time_order(case, begins, most_moments):
            # The data goes ahead of the clock, or every meter would seem to have fallen silent.
            send(client, moment.submissions)
            client.wait_until_caught_up(_CATCH_UP_S)
            client.set_clock(moment.now)
            ends = max(ends, moment.now)
            if after_moment:
                after_moment(moment.now)
    client.set_clock(ends)
    catch_up(client)


def send(client: Client, submissions: Iterable[Submission]) -> None:
    for submission in submissions:
        receipt = client.submit(
            submission.table, submission.rows, id=submission.id, filename=f"{submission.table}.csv"
        )
        if receipt.rejected:
            raise InputError(receipt.problems)


def close_days(client: Client) -> None:
    for day in client.rows("/v1/days")["day"]:
        client.close_day(day)
    catch_up(client)


def catch_up(client: Client) -> None:
    """Wait for every service to finish. Raises if a blocked calculation or parked message leaves results
    partial.
    """
    for status in client.wait_until_caught_up(_CATCH_UP_S):
        if status.blocked:
            raise BlockedError(f"{status.service} cannot calculate: {status.blocked[0]}")
        if status.parked:
            reasons = [each["reason"] for each in client.request("GET", "/v1/parked").json()["items"]]
            raise OperatingError(f"{status.service} has parked {status.parked} messages: {reasons[0]}")
