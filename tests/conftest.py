"""Fixtures for the whole suite."""

import os
import shlex
import shutil
from contextlib import ExitStack, closing
from functools import partial

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from tests.support.paths import ROOT, SETTLEMENT_EXAMPLE
from tests.support.receiver import Receiver

os.environ.setdefault("POLARS_MAX_THREADS", "1")  # tests' tables are small, and threads only slow them

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Workers take whole files in this order, so the short ones at the end keep both busy to the finish.
_LONGEST_FIRST = ("e2e", "services", "releases", "unit")


def pytest_collection_modifyitems(items):
    places = {folder: place for place, folder in enumerate(_LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.relative_to(ROOT / "tests").parts[0], len(places)))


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
    """Other people's meter data and sample files. They are not ours to publish, so their tests are extras."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("there is no ../shared folder")
    return folder


@pytest.fixture(scope="session")
def run():
    """A command line's output, without starting a process. Bad input is raised."""
    from capsettle.cli.main import build_app

    app = build_app()

    def invoke(command, **environment):
        words = shlex.split(command.removeprefix("capsettle "))
        result = CliRunner().invoke(app, words, env=environment, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return invoke


@pytest.fixture
def example(tmp_path, monkeypatch):
    """A copy of the example, as the working folder."""
    monkeypatch.chdir(shutil.copytree(SETTLEMENT_EXAMPLE, tmp_path / "settlement"))


@pytest.fixture
def receivers():
    """`receivers()` starts a local webhook receiver, which lasts to the end of the test."""
    with ExitStack() as cleanup:
        yield lambda: cleanup.enter_context(closing(Receiver()))
