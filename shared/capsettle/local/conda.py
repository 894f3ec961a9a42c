"""Programs from conda-forge, fetched by micromamba where the machine has it."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from capsettle.local.programs import Program, conda_folder, find_installed

_FETCHED_WITHIN_S = 300


def fetch_missing(programs: Sequence[Program], echo: Callable[[str], None]) -> None:
    """A failure is only reported, since the `local` extra may serve instead."""
    if not shutil.which("micromamba"):
        return
    with tempfile.TemporaryDirectory() as downloads:
        for program in programs:
            if not find_installed(program):
                echo(f"Fetching {program.title} from conda-forge into {conda_folder(program)}")
                if failure := _fetch(program, Path(downloads)):
                    echo(f"micromamba could not fetch {program.title}: {failure}")


def _fetch(program: Program, downloads: Path) -> str | None:
    # A conda environment cannot be moved, so it is made in place, and removed if that fails.
    folder, complete = conda_folder(program), False
    command = ["micromamba", "create", "--yes", "--quiet", f"--root-prefix={downloads}", f"--prefix={folder}"]
    command += ["--override-channels", "--channel=conda-forge", program.conda_package]
    shutil.rmtree(folder, ignore_errors=True)
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=_FETCHED_WITHIN_S)
        complete = run.returncode == 0
        return None if complete else run.stderr.strip() or f"it ended with status {run.returncode}"
    except subprocess.TimeoutExpired:
        return f"it took more than {_FETCHED_WITHIN_S} s"
    finally:
        if not complete:
            shutil.rmtree(folder, ignore_errors=True)
