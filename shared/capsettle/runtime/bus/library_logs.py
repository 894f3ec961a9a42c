"""Keeps the clients' own logging to what an operator can use."""

import logging
import time

_REPEAT_AFTER_S = 10
_EXPECTED = ("Topic creation is skipped",)  # we create topics ourselves, with their partitions
_CLIENTS = ("aiokafka", "aiokafka.consumer.fetcher", "aiokafka.consumer.group_coordinator")


class _DropRepeats(logging.Filter):
    """During an outage, a client would log the same thing ten times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_at: dict[tuple[object, ...], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        causes = [type(each) for each in record.args or () if isinstance(each, Exception)]
        place, now = (record.pathname, record.lineno, *causes), time.monotonic()
        if place in self._logged_at and now - self._logged_at[place] < _REPEAT_AFTER_S:
            return False
        self._logged_at[place] = now
        return True


for _name in _CLIENTS:
    logging.getLogger(_name).addFilter(_DropRepeats())

# Not "faststream": that logger prints for itself, in colour.
broker_log = logging.getLogger("bus")
broker_log.addFilter(lambda record: not str(record.msg).startswith(_EXPECTED))
