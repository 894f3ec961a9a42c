"""Each participant's alert rules, and the installation's."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep, Writer
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.alert_rules import INSTALLATION, AlertRules
from capsettle_alerting.scheduler import apply_new_rules
from capsettle_alerting.store import alerts

router = APIRouter(prefix="/v1/alerts/rules", tags=["Alerts"])

RulesOwner = Annotated[
    str | None,
    Query(min_length=1, max_length=200, description="By default the key's own, or else the installation's."),
]


class RulesInForce(BaseModel):
    participant: str | None
    rules: AlertRules
    own: dict[str, Any] = Field(description="Those set here. The rest are the installation's, or defaults.")


@router.get("")
def get_alert_rules(runtime: RuntimeDep, caller: Caller, participant: RulesOwner = None) -> RulesInForce:
    with runtime.database.transaction() as tx:
        return _load_in_force(tx, _owner(caller, participant))


@router.put("")
def set_alert_rules(
    runtime: RuntimeDep, writer: Writer, rules: AlertRules, participant: RulesOwner = None
) -> RulesInForce:
    """Give just the rules that are to differ; they replace those given before. `{}` resets them all."""
    owner, overrides = _owner(writer, participant), rules.model_dump(mode="json", exclude_unset=True)
    with runtime.database.transaction() as tx:
        alerts.save_rules(tx, owner, overrides)
        tx.audit(writer, "set_alert_rules", f"{owner or 'the installation'}: {json.dumps(overrides)}")
        apply_new_rules(runtime, tx)
        return _load_in_force(tx, owner)


def _owner(caller: Principal, requested: str | None) -> str | None:
    if caller.participant and requested not in (None, caller.participant):
        raise RefusedError(403, "this key is for another participant")
    return caller.participant or requested or INSTALLATION


def _load_in_force(tx: Transaction, owner: str | None) -> RulesInForce:
    rules = alerts.load_rules(tx)
    return RulesInForce(participant=owner, rules=rules.of(owner), own=dict(rules.overrides.get(owner, {})))
