"""The registry receives one kind of message: every service's entries for the audit log."""

from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_registry import store


def on_audited(_: Runtime, tx: Transaction, change: ChangeAudited) -> None:
    correlation_ids = change.trace.correlation_ids
    store.insert_audit_entry(tx, change, correlation_ids[-1] if correlation_ids else None)
