"""`make chaos`."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

os.environ.setdefault("POLARS_MAX_THREADS", "1")


def main():
    from tests.e2e.chaos.checks import SABOTAGE

    parser = argparse.ArgumentParser(
        prog="python -m tests.e2e.chaos", description="Stream events through faults."
    )
    parser.add_argument("--seeds", type=int, default=1, help="how many seeds to run")
    parser.add_argument("--seed", type=int, default=1, help="the first of them")
    parser.add_argument("--jobs", type=int, default=2, help="how many to run at once")
    parser.add_argument("--all-faults", action="store_true", help="every fault in every run, not about half")
    parser.add_argument(
        "--break",
        dest="broken",
        action="append",
        default=[],
        choices=SABOTAGE,
        help="break a guarantee on purpose",
    )
    asked = parser.parse_args()

    # Imported by name, since a spawned process does not import a package's `__main__`.
    from tests.e2e.chaos.run import reported

    one = partial(reported, share_of_faults=1 if asked.all_faults else 0.5, broken=asked.broken)
    with ProcessPoolExecutor(asked.jobs, get_context("spawn")) as pool:
        outcomes = list(pool.map(one, range(asked.seed, asked.seed + asked.seeds)))
    struck = Counter(name for outcome in outcomes for name in outcome.faults)
    print(
        f"{struck.total()} faults:", ", ".join(f"{name} × {count}" for name, count in sorted(struck.items()))
    )
    failed = [outcome.seed for outcome in outcomes if outcome.failures]
    print(f"{len(outcomes) - len(failed)} of {len(outcomes)} seeds passed")
    for seed in failed:
        print(f"again: python -m tests.e2e.chaos --seed {seed}{' --all-faults' * asked.all_faults}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
