"""The revision of the rules that a service's stored results follow, and that its workers run."""

from sqlalchemy import column, delete, exists, func, insert, select, table

from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.runtime.store.tables import rules_revision
from capsettle.runtime.transaction import Transaction

# Ends the `application_name` of each of this release's connections to the database.
CONNECTION_SUFFIX = f"-rules{RULES_REVISION}"
CONNECTIONS = table("pg_stat_activity", column("datname"), column("application_name"))


def load(tx: Transaction) -> int | None:
    """None if the service stores no results, or has not yet recorded which rules they follow."""
    return tx.execute(select(rules_revision.c.revision)).scalar()


def save(tx: Transaction, revision: int) -> None:
    tx.execute(delete(rules_revision))
    tx.execute(insert(rules_revision).values(revision=revision))


def has_worker_on_other_rules(tx: Transaction) -> bool:
    name = CONNECTIONS.c.application_name
    other = exists().where(
        CONNECTIONS.c.datname == func.current_database(),
        func.starts_with(name, f"capsettle-{tx.service}-"),
        func.right(name, len(CONNECTION_SUFFIX)) != CONNECTION_SUFFIX,
    )
    return bool(tx.execute(select(other)).scalar_one())
