import pytest

from capsettle.runtime.facts import Facts
from capsettle.runtime.http.app import build_app
from capsettle.runtime.service import Runtime
from capsettle_alerting.wiring import service
from tests.alerting.desk import Desk
from tests.alerting.receiver import Receiver
from tests.support.bus import settings_from
from tests.support.servers import isolated


@pytest.fixture(scope="package")
def _desk(servers):
    runtime = Runtime(service, settings_from(isolated(servers), manual_clock=True), bus=None)
    runtime.database.migrate(service.migrations)
    runtime.migrated = True
    yield Desk(runtime, build_app(runtime))
    runtime.database.close()


@pytest.fixture
def desk(_desk):
    """With nothing in its tables."""
    tables = _desk.sql(
        "SELECT tablename FROM pg_tables WHERE schemaname = 'alerting' AND tablename !~ '_version'"
    )
    deletes = "".join(f"DELETE FROM {name};" for (name,) in tables)
    _desk.sql(
        f"SET LOCAL session_replication_role = replica; {deletes}"
    )  # past keys and append-only triggers
    _desk.runtime.facts = Facts()
    return _desk


@pytest.fixture
def receivers():
    started = []

    def start():
        started.append(Receiver())
        return started[-1]

    yield start
    for each in started:
        each.close()
