"""Which build of a server the local stack takes, on a machine made of scripts."""

import shutil
import sys
from dataclasses import replace

import pytest

from capsettle.local import conda, programs
from capsettle.local.programs import conda_folder, locate
from capsettle.runtime.errors import OperatingError

POSTGRES = replace(programs.POSTGRES, wheel="some_wheel", off_path=())
TOOLS = {name: shutil.which(name) for name in ("mkdir", "cp")}


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def postgres(folder, version="16.4"):
    return script(folder / "postgres", f"echo 'postgres (PostgreSQL) {version} (Debian {version}-1)'")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    return tmp_path / "bin"


@pytest.fixture
def in_wheel(tmp_path, monkeypatch):
    postgres(tmp_path / "site" / "some_wheel", "18.1")
    binary = postgres(tmp_path / "site" / "some_wheel" / "install" / "bin")
    (tmp_path / "site" / "some_wheel" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path / "site")
    return binary


def micromamba(path, then):
    """Installs a PostgreSQL 16, if it is asked for one from conda-forge alone."""
    binary, folder = postgres(path.parent / "package"), conda_folder(POSTGRES) / "bin"
    asked = f"--prefix={folder.parent} --override-channels --channel=conda-forge postgresql=16"
    install = f"{TOOLS['mkdir']} -p {folder}; {TOOLS['cp']} {binary} {folder}"
    script(path / "micromamba", f'case "$*" in *"{asked}") {install};; esac\n{then}')


def test_a_wheel_is_the_last_resort(path, in_wheel):
    assert locate(POSTGRES) == in_wheel
    assert postgres(path) == locate(POSTGRES)
    assert postgres(conda_folder(POSTGRES) / "bin") == locate(POSTGRES)


@pytest.mark.parametrize("version", ["15.18", "17.2"])
def test_a_version_that_cannot_open_the_data_is_passed_over(path, tmp_path, version):
    postgres(path, version)
    debians = postgres(tmp_path / "16")
    assert locate(replace(POSTGRES, off_path=(str(debians.parent),))) == debians


def test_with_no_build_the_message_says_how_to_get_one(path):
    conda.fetch_missing([POSTGRES], pytest.fail)
    with pytest.raises(OperatingError, match=r"needs PostgreSQL 16.*micromamba.*pip install"):
        locate(POSTGRES)


def test_micromamba_fetches_a_missing_program_once_though_a_wheel_has_it(path, in_wheel):
    micromamba(path, "exit 0")
    said = []
    conda.fetch_missing([POSTGRES], said.append)
    conda.fetch_missing([POSTGRES], said.append)
    assert locate(POSTGRES) == conda_folder(POSTGRES) / "bin" / "postgres"
    assert len(said) == 1


def test_a_failed_fetch_gives_its_cause_and_leaves_nothing_half_made(path, in_wheel):
    micromamba(path, "echo 'No space left' >&2; exit 1")
    said = []
    conda.fetch_missing([POSTGRES], said.append)
    assert said[-1] == "micromamba could not fetch PostgreSQL 16: No space left"
    assert locate(POSTGRES) == in_wheel
