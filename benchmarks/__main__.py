"""`make bench`."""

import argparse
import os
import platform
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.ageing import ageing
from benchmarks.batch import settle
from benchmarks.bursts import bursts
from benchmarks.scaling import tenfold
from benchmarks.streaming import stream

BENCHMARKS = {"settle": settle, "stream": stream, "bursts": bursts, "ageing": ageing, "tenfold": tenfold}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure speed and memory.")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all"
    )
    parser.add_argument("--scale", type=float, default=1, help="a fraction of usual size, for a quick look")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the cases and the logs here")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark named {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {arguments.scale:g} × usual size")
    with ExitStack() as cleanup:
        folder = arguments.keep or Path(
            cleanup.enter_context(tempfile.TemporaryDirectory(prefix="capsettle-"))
        )
        # `settle` goes first: a child's peak memory starts at its parent's, which the others raise.
        for name in sorted(arguments.names or BENCHMARKS, key=list(BENCHMARKS).index):
            for figure in BENCHMARKS[name](folder, arguments.scale):
                print(figure, flush=True)


if __name__ == "__main__":
    main()
