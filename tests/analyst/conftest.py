import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from capsettle.cli.main import build_app

EXAMPLE = Path(__file__).parents[2] / "examples" / "settlement"


@pytest.fixture(scope="session")
def run():
    """A command line's output, without starting a process. Bad input is raised."""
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
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "settlement"))
