"""Which calculation a worker takes next."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.emergency import ClockSet
from capsettle.runtime import inbox
from capsettle.runtime.bus import Record
from capsettle.runtime.service import Calculation, Runtime
from capsettle.runtime.transaction import WorkItem
from capsettle.runtime.work import Worker
from capsettle_assessment.wiring import service
from tests.support.bus import settings_from
from tests.support.servers import isolated

NOW = datetime(2028, 7, 18, 18, 5, tzinfo=UTC)


@pytest.fixture
def hours_taken(storage):
    """The order in which assessment takes these hours of the day, if `busy` is asked for again each time."""

    def run(hours, turns, busy=None):
        def note(_, tx, batch, __):
            taken.append(datetime.fromisoformat(batch).hour)
            if taken[-1] == busy:
                tx.enqueue("noting", [WorkItem(batch)])

        taken, noting = [], replace(service, calculations=[Calculation("noting", note)])
        runtime = Runtime(noting, settings_from(isolated(storage), manual_clock=True), bus=None)
        runtime.database.migrate(service.migrations)
        clock = ClockSet(revision=1, now=NOW)
        inbox.receive(runtime, [Record(clock.topic.value, clock.model_dump_json().encode())])
        with runtime.database.transaction() as tx:
            starts = (NOW.replace(hour=hour, minute=0) for hour in hours)
            tx.enqueue("noting", [WorkItem(instant_key(start)) for start in starts])
        worker = Worker(runtime)
        for _ in range(turns):
            worker.run_some()
        runtime.database.close()
        return taken

    return run


def test_this_hour_and_the_last_go_ahead_of_older_work(hours_taken):
    assert hours_taken([3, 16, 19, 18, 2, 17], turns=6) == [18, 17, 3, 16, 19, 2]


def test_a_live_hour_that_is_never_done_does_not_shut_out_the_rest(hours_taken):
    assert hours_taken([3, 4, 18], turns=18, busy=18) == [*[18] * 8, 3, *[18] * 8, 4]
