"""One seeded run, on servers of its own."""

import logging
import random
import shutil
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from capsettle.client import Client
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.tables import READINGS
from capsettle.contracts.topics import intake_topic
from capsettle.formats.case_folder import read_case
from capsettle.formats.write import clean_csv
from capsettle.local.process import wait_ready
from capsettle.local.stack import LocalStack
from capsettle.replay import player
from capsettle.replay.submissions import event_span, in_random_order
from capsettle.simulation import Plan, simulate
from tests.e2e.chaos import checks
from tests.e2e.chaos.checks import sabotage
from tests.e2e.chaos.faults import Faults
from tests.support.kafka_topics import Topics
from tests.support.receiver import Receiver
from tests.support.stack import Product

_PATIENCE_S = 300


@dataclass
class Outcome:
    seed: int
    faults: list
    failures: list


def reported(seed, **options):
    """A failed run keeps its folder, with every log."""
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())  # the outages are of our own making
    began, folder = time.monotonic(), Path(tempfile.mkdtemp(prefix=f"capsettle-chaos-{seed}-"))
    try:
        outcome = run(seed, folder, **options)
    except Exception:
        outcome = Outcome(seed, [], [traceback.format_exc()])
    verdict = f"FAILED, with logs in {folder}" if outcome.failures else "passed"
    took = f"{len(outcome.faults)} faults, {time.monotonic() - began:.0f} s"
    print(f"seed {seed} ({took}): {verdict}", *outcome.failures, sep="\n  ", flush=True)
    if not outcome.failures:
        shutil.rmtree(folder)
    return outcome


def run(seed, folder, *, share_of_faults=0.5, broken=()):
    """With about half of the faults in each run, one cannot always hide what another would show."""
    simulate(folder / "case", Plan(seed=seed, sites=48, generators=4, csps=2, hours=1))
    case, chance = read_case(folder / "case").case, random.Random(seed)
    with (
        closing(Receiver()) as receiver,
        LocalStack(folder / "data", scope="market", manual_clock=True, transport="kafka") as stack,
        Client(stack.url, stack.operator_key, retry_s=_PATIENCE_S) as client,
    ):
        topics = Topics(stack.environment())
        faults = Faults(stack, topics)
        chosen = [name for name in faults.all if chance.random() < share_of_faults]
        client.request(
            "PUT", "/v1/alerts/destinations/control-room", json={"kind": "webhook", "url": receiver.url}
        )
        if broken:
            sabotage(stack.servers.postgres.url, broken)

        steps = _steps(client, topics, case, seed)
        strikes = [(chance.randrange(len(steps)), name, chance.random()) for name in chosen]
        with ThreadPoolExecutor(len(faults.all)) as pool:
            striking = []
            for number, step in enumerate(steps):
                striking += [pool.submit(faults.strike, *fault) for at, *fault in strikes if at == number]
                step()
            for strike in striking:
                strike.result()
        wait_ready(process for process in stack.processes if process.running)
        client.wait_until_caught_up(_PATIENCE_S)
        found = checks.failures(Product(stack, client), case, receiver, faults.poisons)
    return Outcome(seed, [name for _, name, _ in sorted(strikes)], found)


def _steps(client, topics, case, seed):
    (begins, ends), chance = event_span(case), random.Random(seed)
    sendings = in_random_order(case, seed)
    sellers = case.registrations.join(case.commitments, on="resource").select("meter", "seller").unique()

    def by_http(sending):
        return lambda: player.send(client, [sending])

    def by_topic(sending):
        def send():
            for (seller,), rows in sending.rows.join(sellers, on="meter", how="left").group_by("seller"):
                if seller is None:
                    client.submit(READINGS.name, rows, id=f"{sending.id}-units")
                else:
                    message = ReadingsSubmitted(id=sending.id, csv=clean_csv(rows, READINGS))
                    topics.send(intake_topic(seller), [(b"", message.model_dump_json().encode())])

        return send

    # A provider's topic exists only once the registry knows the provider, so those come after the rest.
    on_topics = [each for each in sendings if each.table == READINGS.name and chance.random() < 0.3]
    others = [each for each in sendings if not any(each is one for one in on_topics)]
    more_faults = [lambda: None] * 4  # for the waits, in which the services do much of their work
    return [
        lambda: client.set_clock(begins),
        *map(by_http, others),
        *map(by_topic, on_topics),
        *more_faults,
        lambda: client.wait_until_caught_up(_PATIENCE_S),
        *more_faults,
        lambda: client.set_clock(ends),
        lambda: client.wait_until_caught_up(_PATIENCE_S),
        *more_faults,
        lambda: [client.close_day(day) for day in client.rows("/v1/days")["day"]],
        lambda: client.wait_until_caught_up(_PATIENCE_S),
    ]
