"""Pins a release: runs a commit's own code, and writes what it offers and stores to tests/releases/NAME."""

import argparse
import json
import re
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

from capsettle.local.postgres import tools_folder
from capsettle.local.servers import LocalServers
from tests.releases import (
    FOLDER,
    RELEASES,
    SERVICES,
    answers,
    database,
    read_in_flight,
    read_json,
    scenario,
    write_in_flight,
    write_json,
)
from tests.releases.checkout import Checkout, PinError
from tests.releases.compatibility import message_schemas
from tests.releases.installation import OPERATOR_KEY, Installation, wait_until
from tests.support.receiver import Receiver
from tests.support.servers import Servers, isolated

# Every schema has these tables, and a service uses only those that it needs. So one schema with rows will do.
_IN_EVERY_SCHEMA = ("facts", "fact_history", "outbox", "parked", "parts", "snapshots", "submissions", "work")


def pin(commit, scratch):
    """Returns a folder in `scratch` that holds the release."""
    checkout = Checkout(commit, scratch)
    if not checkout.has_todays_libraries():
        print(
            "warning: the commit has another requirements.lock, and runs on today's libraries",
            file=sys.stderr,
        )
    release = scratch / "release"
    release.mkdir()
    write_json(release / "surface.json", json.loads(checkout.run(FOLDER / "surface.py")))
    write_json(release / "asyncapi.json", json.loads(checkout.run("-m", "capsettle", "asyncapi")))
    commands = record_case(checkout, release)
    with LocalServers(scratch / "servers", transport="redis") as local, closing(Receiver()) as outside:
        servers = Servers(local.environment() | {"CAPSETTLE_SCOPE": scenario.SCOPE})
        with Installation(checkout, isolated(servers)) as product:
            credentials, logs = record_stored_data(product, outside, release)
            row_counts = count_rows(product.database_url)
        outside.status = 200
        with Installation(checkout, isolated(servers)) as product:
            record_answers(product, outside, release, credentials, logs)
    checkout.require_only_its_code_ran()
    about = {"commit": checkout.commit, "scope": scenario.SCOPE, "commands": commands}
    in_flight = Counter(
        f"{each['topic']} {json.loads(each['body'])['type']}" for each in read_in_flight(release)
    )
    about |= {"credentials": credentials, "in_flight": dict(in_flight), "rows": row_counts}
    write_json(release / "release.json", about)
    return release


def record_case(checkout, release):
    """Writes `case`, `bills` and `results`. Returns the commands that make `results` from the other two."""

    def capsettle(command):
        checkout.run("-m", "capsettle", *command.split(), cwd=release)

    (release / "case").mkdir()
    for table, text in scenario.CASE.items():
        (release / "case" / f"{table}.csv").write_text(text)
    issue = f"issue case --scope {scenario.SCOPE} --bills bills"
    capsettle(f"{issue} --month 2028-09")
    (release / "case" / "correction.csv").write_text(scenario.CORRECTION)
    capsettle(f"{issue} --month 2028-10")
    statement = f"statement case --scope {scenario.SCOPE} --bills bills --participant CSP-A"
    commands = [
        f"settle case --scope {scenario.SCOPE} --sites --out results",
        f"{statement} --month 2028-10 --out results/issued-statement.json",
        f"{statement} --month 2028-11 --out results/draft-statement.json",
    ]
    for command in commands:
        capsettle(command)
    return commands


def record_stored_data(product, outside, release):
    """`outside` stands in for PJM's postings feed and for a control room's webhook."""
    outside.pages["/feed"], webhook_url = scenario.FEED, f"{outside.url}/webhook"
    product.start(
        *SERVICES, CAPSETTLE_OPERATOR_KEY=OPERATOR_KEY, CAPSETTLE_POSTINGS_URL=f"{outside.url}/feed"
    )
    write_json(release / "openapi.json", product.request("GET", "/v1/openapi.json").json())
    credentials = {"operator_key": OPERATOR_KEY} | scenario.play_history(product, webhook_url)
    undelivered = "SELECT FROM alerting.deliveries WHERE state <> 'delivered'"
    wait_until(lambda: not product.query(undelivered), "the alerts to be delivered")
    logs = {path: answers.ask(product, path)["items"] for path in answers.LOGS}
    outside.status = 503  # so that later notices stay in the queue
    in_flight = scenario.leave_unfinished(product)
    require_every_message_type(read_json(release / "asyncapi.json"), in_flight)
    write_in_flight(release, in_flight)
    product.remove_stalls()
    database.dump(tools_folder() / "pg_dump", product.database_url, webhook_url, release)
    return credentials, logs


def require_every_message_type(asyncapi, records):
    sent = {json.loads(record["body"])["type"] for record in records}
    if missing := {message_type for _, message_type in message_schemas(asyncapi)} - sent:
        raise PinError(f"the scenario leaves no {', '.join(sorted(missing))} in flight")


def count_rows(url):
    """Of each table that has any. Refuses a database in which a table is never used."""
    rows = database.rows_by_table(url, database.columns_by_table(url))
    counts = {table: each.total() for table, each in rows.items() if each}
    in_use = {table.partition(".")[2] for table in counts}.intersection(_IN_EVERY_SCHEMA)
    if empty := [table for table in rows if table not in counts and table.partition(".")[2] not in in_use]:
        raise PinError(f"the scenario leaves no rows in {', '.join(empty)}")
    return counts


def record_answers(product, outside, release, credentials, logs):
    """What the release makes of its own dump and records, which is what today's code must make of them."""
    database.restore(release, product.database_url, outside.url)
    for record in read_in_flight(release):
        product.publish(record["topic"], record["body"])
    product.start(*SERVICES)
    product.catch_up()

    def answers_for(key, questions):
        headers = {"Authorization": f"Bearer {key}"}
        return {question: answers.ask(product, question, headers=headers) for question in questions}

    reports = (
        f"/v1/reports/{row['report']}" for row in product.request("GET", "/v1/reports").json()["items"]
    )
    questions = [*answers.plain_questions(read_json(release / "openapi.json")), *reports]
    questions += [answers.OPEN_ALERTS, *scenario.QUESTIONS]
    by_key = {
        "operator_key": answers_for(OPERATOR_KEY, questions),
        "participant_key": answers_for(credentials["participant_key"], scenario.PARTICIPANT_QUESTIONS),
    }
    write_json(release / "answers.json", {"by_key": by_key, "logs": logs})


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.releases.pin", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("name", nargs="?", default=f"v{len(RELEASES) + 1}")
    arguments = parser.parse_args()
    if not re.fullmatch(r"\w[\w.-]*", arguments.name):
        parser.error("a name is made of letters, digits, dots and dashes")
    if (FOLDER / arguments.name).exists():
        parser.error(f"{arguments.name} is pinned already")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copytree(pin(arguments.commit, Path(scratch).resolve()), FOLDER / arguments.name)
    except PinError as error:
        sys.exit(f"error: {error}")
    print(f"Wrote tests/releases/{arguments.name}")


if __name__ == "__main__":
    main()
