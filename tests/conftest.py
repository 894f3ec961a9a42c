"""Fixtures for the whole suite."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("POLARS_MAX_THREADS", "1")  # tests' tables are small, and threads only slow them

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Tests that start no server come last, where they are short enough to keep both workers busy to the end.
_LONGEST_FIRST = (
    "gateway",
    "chaos",
    "services",
    "capacity",
    "console",
    "local",
    "analyst",
    "bus",
    "alerting",
)


def pytest_collection_modifyitems(items):
    places = {folder: place for place, folder in enumerate(_LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadFileScheduling

    class ByRunningProduct(LoadFileScheduling):
        """A file goes to one worker, and so do the gateway's files, which share one running product."""

        def _split_scope(self, nodeid):
            return "tests/gateway" if nodeid.startswith("tests/gateway/") else super()._split_scope(nodeid)

    return ByRunningProduct(config, log)


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    """Real PostgreSQL, Redis and Kafka. Pass them to `tests.support.servers.isolated` before use."""
    from tests.support.servers import session_servers

    with session_servers(tmp_path_factory.mktemp("servers")) as running:
        yield running


@pytest.fixture(scope="session")
def storage(tmp_path_factory):
    """Like `servers`, but only PostgreSQL and Redis, which start in a second or two."""
    from tests.support.servers import session_servers

    with session_servers(tmp_path_factory.mktemp("storage"), kafka=False) as running:
        yield running


@pytest.fixture(scope="session")
def open_pipeline(storage):
    """`with open_pipeline(**options) as product` is a fresh installation, for a fixture of any scope."""
    from tests.support.pipeline import migrated_template, pipeline

    return partial(pipeline, storage, migrated_template(storage))


@pytest.fixture
def new_pipeline(open_pipeline):
    """`new_pipeline(**options)` is a fresh installation that lasts to the end of the test."""
    with ExitStack() as cleanup:
        yield lambda **options: cleanup.enter_context(open_pipeline(**options))


@pytest.fixture(scope="session")
def shared_dir():
    """Reference cases and samples, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("there is no ../shared folder")
    return folder
