"""Saying everything again, for when messages are gone: Kafka's disks were lost, or the database restored.

Each service's database is the record. What it has announced can be read from there, and hearing a thing
twice does no harm.
"""

import polars as pl

from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.messages.facts import FACTS, FactsChanged
from capsettle.contracts.tables import TABLES
from capsettle.runtime import snapshots
from capsettle.runtime.owned_tables import publish_facts
from capsettle.runtime.service import Runtime

_SNAPSHOTS_AT_ONCE = 50
_FACTS_AT_ONCE = 100_000


def resend(runtime: Runtime) -> None:
    """In many transactions, so that memory stays bounded. If it is cut short, ask again."""
    service = runtime.service
    for kind in service.publishes:
        if issubclass(kind, Snapshot):
            _resend_snapshots(runtime, kind)
        elif issubclass(kind, FactsChanged):
            for table in TABLES.values():
                if table.owner == service.name:
                    _resend_facts(runtime, kind, table.name)
    if service.resend:
        with runtime.database.transaction() as tx:
            service.resend(tx)


def _resend_snapshots(runtime: Runtime, kind: type[Snapshot]) -> None:
    keys = runtime.database.run(lambda tx: snapshots.keys(tx, kind))
    for at in range(0, len(keys), _SNAPSHOTS_AT_ONCE):
        with runtime.database.transaction() as tx:
            for message in snapshots.some(tx, kind, keys[at : at + _SNAPSHOTS_AT_ONCE]).values():
                tx.publish(message)


def _resend_facts(runtime: Runtime, kind: type[FactsChanged], table: str) -> None:
    sql = f"""SELECT {", ".join(FACTS)}, revision FROM facts WHERE name = %(name)s AND key > %(after)s
        ORDER BY key LIMIT {_FACTS_AT_ONCE}"""
    after = ""
    while True:
        with runtime.database.transaction() as tx:
            held = tx.frame(sql, pl.Schema({**FACTS, "revision": pl.Int64()}), name=table, after=after)
            for (revision,), changed in held.group_by("revision"):
                publish_facts(tx, kind, table, revision, changed)
        if held.height < _FACTS_AT_ONCE:
            return
        after = held["key"][-1]
