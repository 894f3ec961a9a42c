"""What can go wrong. Each fault undoes itself; the product must recover with no other help."""

import random
import threading
import time
from collections import defaultdict
from functools import partial

import redis

from capsettle.contracts.topics import Topic
from capsettle.runtime.settings import SERVICES

POISON = "poison"
_INTERNAL = (
    Topic.REFERENCE,
    Topic.DECLARATIONS,
    Topic.OPERATIONS,
    Topic.READINGS,
    Topic.PERFORMANCE,
    Topic.CHARGES,
)
_REPEATED = 12


class Faults:
    def __init__(self, stack, topics):
        self._stack, self._topics = stack, topics
        self._turns = defaultdict(threading.Lock)
        self.poisons = []
        servers = stack.servers
        self.all = {
            **{f"kill {name}": partial(self._crash, stack.services[name]) for name in SERVICES},
            "kill Kafka": partial(self._crash, servers.kafka),
            "kill PostgreSQL": partial(self._crash, servers.postgres),
            "kill Redis": partial(self._crash, servers.valkey),
            "wipe Redis": self._wipe_redis,
            "second metering worker": partial(self._second_worker, "metering"),
            "second assessment worker": partial(self._second_worker, "assessment"),
            "repeat old messages": self._repeat,
            "poison": self._poison,
        }

    def strike(self, name, seed):
        chance = random.Random(seed)
        time.sleep(chance.uniform(0, 0.5))  # so that it lands inside a request or a calculation
        self.all[name](chance)

    def _crash(self, process, chance):
        with self._turns[process.name]:
            process.kill()
            time.sleep(chance.uniform(0, 1))
            with self._turns["launching"]:
                process.launch()

    def _wipe_redis(self, _):
        valkey = self._stack.servers.valkey
        with self._turns[valkey.name]:
            valkey.start()
            with redis.Redis.from_url(valkey.url) as connection:
                connection.flushall()

    def _second_worker(self, service, chance):
        with self._turns["launching"]:
            worker = self._stack.add_worker(service, wait=False)
        worker.start()
        time.sleep(chance.uniform(1, 3))
        worker.kill() if chance.random() < 0.5 else worker.stop()

    def _repeat(self, chance):
        """Stale copies of what was really sent, after their successors, and on any partition."""
        for topic in _INTERNAL:
            sent = self._topics.read(topic)
            again = chance.sample(sent, min(len(sent), _REPEATED))
            self._topics.send(topic, [(chance.randbytes(4), body) for _, body in again])

    def _poison(self, chance):
        mark = f"{POISON}-{chance.getrandbits(32)}"
        poisons = [
            (chance.choice(_INTERNAL), f"{mark}-bytes".encode() + b"\xff\x00" + chance.randbytes(50)),
            (chance.choice(_INTERNAL), f'{{"type": "{mark}-type"}}'.encode()),
            (
                Topic.READINGS,
                f'{{"note": "{mark}-table", "type": "readings_accepted", "readings": "AAAA"}}'.encode(),
            ),
        ]
        for topic, body in poisons:
            self._topics.send(topic, [(b"", body)])
        self.poisons += [f"{mark}-{kind}" for kind in ("bytes", "type", "table")]
