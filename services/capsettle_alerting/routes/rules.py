"""Each participant's rules."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep, Writer
from capsettle.runtime.transaction import Transaction
from capsettle_alerting import alerts
from capsettle_alerting.decisions.rules import INSTALLATION, Rules
from capsettle_alerting.reviews.schedule import rules_changed

router = APIRouter(prefix="/v1/alerts/rules", tags=["Alerts"])

Whose = Annotated[
    str | None,
    Query(min_length=1, max_length=200, description="By default the key's own, or else the installation's."),
]


class RulesInForce(BaseModel):
    participant: str | None
    rules: Rules
    own: dict[str, Any] = Field(description="Those set here. The rest are the installation's, or defaults.")


@router.get("")
def get_alert_rules(runtime: RuntimeDep, caller: Caller, participant: Whose = None) -> RulesInForce:
    with runtime.database.transaction() as tx:
        return _in_force(tx, _whose(caller, participant))


@router.put("")
def set_alert_rules(
    runtime: RuntimeDep, writer: Writer, rules: Rules, participant: Whose = None
) -> RulesInForce:
    """Give just the rules that are to differ; they replace those given before. `{}` resets them all."""
    name, given = _whose(writer, participant), rules.model_dump(mode="json", exclude_unset=True)
    with runtime.database.transaction() as tx:
        tx.lock("rules")
        alerts.save_rules(tx, name, given)
        tx.audit(writer, "set_alert_rules", f"{name or 'the installation'}: {json.dumps(given)}")
        rules_changed(runtime, tx)
        return _in_force(tx, name)


def _whose(caller: Principal, asked: str | None) -> str:
    if caller.participant and asked not in (None, caller.participant):
        raise RefusedError(403, "this key is for another participant")
    return caller.participant or asked or INSTALLATION


def _in_force(tx: Transaction, name: str) -> RulesInForce:
    book = alerts.rule_book(tx)
    return RulesInForce(participant=name or None, rules=book.of(name), own=dict(book.given.get(name, {})))
