import sys

import pytest

from capsettle.cli.main import main


@pytest.fixture
def capsettle(monkeypatch, capsys):
    """Returns the exit code and all that was printed. An unhandled error fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["capsettle", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run
