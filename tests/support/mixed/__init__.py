"""Small seeded cases that mix every rule, for comparing two calculations of the same thing.

Figures come from short lists of round values, so that ties, half cents and exact limits are common.
"""

import csv
from datetime import datetime
from random import Random

from tests.support.mixed import events, market, meters
from tests.support.mixed.arrangements import add_arrangements
from tests.support.mixed.events import EASTERN


def write_mixed_case(folder, seed, *, arrangements=False):
    """Write the seed's case into `folder`, and return the folder.

    `arrangements` adds aggregates, substitutions, replacements, auction sales and the like.
    """
    draw = Random(seed)
    episodes = events.episodes(draw)
    tables = market.registry(draw, episodes)
    tables |= events.calls(draw, episodes, tables)
    tables |= meters.interval_data(draw, episodes, tables)
    if draw.random() < 0.4:
        for row in tables["commitments"]:
            row["plan"] = draw.choice((None, "rpm", "frr", "frr_physical"))
    if arrangements:
        add_arrangements(draw, episodes, tables)
    write_tables(folder, tables)
    return folder


def write_tables(folder, tables):
    """A CSV file for each list of rows that is not empty."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if rows:
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
                writer.writeheader()
                writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value):
    return value.astimezone(EASTERN).isoformat() if isinstance(value, datetime) else value
