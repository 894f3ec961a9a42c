import shutil

import pytest

from capsettle.formats.case_folder import read_case
from tests.support.paths import CASES


@pytest.fixture
def varied(tmp_path):
    """A worked case, read with some files changed: by new text, an (old, new) pair, or None to remove."""

    def read(name, **changes):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        shutil.copytree(CASES / f"capacity-{name}", folder, ignore=shutil.ignore_patterns("*.md"))
        for table, change in changes.items():
            path = folder / f"{table}.csv"
            if change is None:
                path.unlink()
            elif isinstance(change, tuple):
                assert change[0] in path.read_text()
                path.write_text(path.read_text().replace(*change))
            else:
                path.write_text(change)
        return read_case(folder)

    return read
