"""Handlers for a service that only needs to remember what it hears."""

from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.messages.facts import FactsChanged
from capsettle.runtime import facts, snapshots
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction


def keep_snapshot(_: Runtime, tx: Transaction, message: Snapshot) -> None:
    snapshots.keep(tx, message)


def keep_facts(_: Runtime, tx: Transaction, message: FactsChanged) -> None:
    facts.apply(tx, message)
