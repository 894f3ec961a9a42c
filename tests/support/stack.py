"""The whole product, running on the session's servers, for tests that use it as a client would."""

import time
from contextlib import contextmanager
from dataclasses import dataclass

from capsettle.client import Client
from capsettle.formats.results import for_display, result_tables
from capsettle.local.stack import LocalStack
from capsettle.replay import collector
from capsettle.rules.settlement import settle
from tests.support.servers import isolated


@dataclass
class Product:
    stack: LocalStack
    operator: Client

    def participant(self, name):
        """A client with a new key of that participant's."""
        keys = self.operator.rows("/v1/keys").height
        asked = {"name": f"key-{keys}", "role": "participant", "participant": name}
        return Client(self.stack.url, self.operator.request("POST", "/v1/keys", json=asked).json()["key"])

    def caught_up(self):
        names = [name for name in self.stack.services if name in self.stack.urls]
        return self.operator.wait_until_caught_up(120, services=names)

    def differences_from_settle(self, case):
        """The rows that only one of the two has, by result file."""
        streamed = result_tables(collector.collect(self.operator, with_sites=True))
        batch = result_tables(settle(case, self.stack.scope, with_sites=True))
        found = dict.fromkeys(streamed.keys() ^ batch.keys(), "is in only one")
        for name in streamed.keys() & batch.keys():
            ours, theirs = (for_display(tables[name]).rows() for tables in (streamed, batch))
            if ours != theirs:
                found[name] = (list(set(ours) - set(theirs))[:5], list(set(theirs) - set(ours))[:5])
        return found


@contextmanager
def product(servers, folder, *, scope="market", transport=None, **options):
    """On a manual clock, with a database and topics of its own. Starting takes seconds, so share one."""
    environment = isolated(servers, transport)
    with (
        LocalStack(folder, scope=scope, manual_clock=True, environment=environment, **options) as stack,
        Client(stack.url, stack.operator_key) as operator,
    ):
        yield Product(stack, operator)


def wait_for(condition):
    """The first true value of `condition()`, for what the full stack does in the background."""
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen within a minute"
        time.sleep(0.02)
    return found
