"""Recalculating stored results once, after a release has corrected the rules.

The work is enqueued in the transaction that records the new revision, so a crash cannot lose it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime, Ticker
from capsettle.runtime.store import facts, rules_revision
from capsettle.runtime.transaction import Transaction

_CHECK_EVERY_S = 5


@dataclass(frozen=True)
class RulesUpgrade:
    """A service that stores results gives `apply` as its `prepare`, and has `ticker` among its tickers."""

    enqueue_everything: Callable[[Runtime, Transaction], None]

    def apply(self, runtime: Runtime, tx: Transaction) -> None:
        # A worker of another release could take the work, and do it by its own rules. Wait until it stops.
        if rules_revision.load(tx) == RULES_REVISION or rules_revision.has_worker_on_other_rules(tx):
            return
        facts.lock(tx)
        if rules_revision.load(tx) != RULES_REVISION:  # another worker may have had the lock first
            self.enqueue_everything(runtime, tx)
            rules_revision.save(tx, RULES_REVISION)
            log.info("rules_revision_recorded", revision=RULES_REVISION)

    @property
    def ticker(self) -> Ticker:
        return Ticker(_CHECK_EVERY_S, lambda runtime: runtime.database.run(partial(self.apply, runtime)))
