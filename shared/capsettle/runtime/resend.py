"""Publishing everything again, after Kafka has lost its data or the database has been restored.

Each service's database is the record, so what it has published can be read from there. Receiving a message
twice does no harm.
"""

from capsettle.contracts.columns import Table
from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.messages.facts import FactsChanged
from capsettle.contracts.tables import TABLES
from capsettle.runtime.owned_tables import publish_facts
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots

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
                    _resend_facts(runtime, kind, table)
    if service.resend:
        with runtime.database.transaction() as tx:
            service.resend(tx)


def _resend_snapshots(runtime: Runtime, kind: type[Snapshot]) -> None:
    keys = runtime.database.run(lambda tx: snapshots.keys(tx, kind))
    for at in range(0, len(keys), _SNAPSHOTS_AT_ONCE):
        with runtime.database.transaction() as tx:
            for message in snapshots.load_many(tx, kind, keys[at : at + _SNAPSHOTS_AT_ONCE]).values():
                tx.publish(message)


def _resend_facts(runtime: Runtime, kind: type[FactsChanged], table: Table) -> None:
    last_key = None
    while True:
        with runtime.database.transaction() as tx:
            page = facts.load_page(tx, table, last_key, _FACTS_AT_ONCE)
            for (revision,), changed in page.group_by("revision"):
                publish_facts(tx, kind, table.name, revision, changed)
        if page.height < _FACTS_AT_ONCE:
            return
        last_key = page["key"][-1]
