"""Service and parked-message alerts. Each service is polled, since a stuck one cannot publish its trouble."""

import asyncio
import time
from datetime import timedelta

import httpx
from pydantic import Field, ValidationError

from capsettle.contracts.access import system
from capsettle.contracts.status import ServiceStatus
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import SERVICES, Environment
from capsettle_alerting.conditions.health import evaluate_destination, evaluate_parked, evaluate_service
from capsettle_alerting.evaluation.check import Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.model.lifecycle import Condition, Status
from capsettle_alerting.store import alerts, deliveries

_STATUS_TIMEOUT_S = 10


class HealthSettings(Environment):
    alert_check_s: float = Field(10, ge=0, description="How often each service is asked; 0 is never.")
    alert_patience_s: float = Field(
        60, ge=0, description="How long a service or a destination may be in trouble."
    )
    alert_lag_messages: int = Field(
        200, ge=0, description="With more waiting than this, a service is behind."
    )


async def watch(runtime: Runtime) -> None:
    settings = HealthSettings.load()
    if not settings.alert_check_s:
        await asyncio.Event().wait()
    troubled_since: dict[str, float] = {}
    headers = peer_headers(runtime.settings.service_secret.get_secret_value(), system("alerting"))
    async with httpx.AsyncClient(headers=headers, timeout=_STATUS_TIMEOUT_S, trust_env=False) as client:
        while True:
            await asyncio.sleep(settings.alert_check_s)
            statuses = await asyncio.gather(*(_fetch_status(runtime, client, name) for name in SERVICES))
            conditions = [evaluate_service(each, settings.alert_lag_messages) for each in statuses]
            now = time.monotonic()
            troubled_since = {
                each.subject: troubled_since.get(each.subject, now)
                for each in conditions
                if each.status is Status.FIRING
            }
            # Trouble that has not lasted neither opens nor resolves an alert: this worker may just have
            # started, and an earlier one may have seen it begin.
            lasting = [
                each
                for each in conditions
                if each.status is Status.CLEAR
                or now - troubled_since[each.subject] >= settings.alert_patience_s
            ]
            parked = [evaluate_parked(each) for each in statuses if each.ready]
            await asyncio.to_thread(_update_alerts, runtime, settings, lasting, parked)


async def _fetch_status(runtime: Runtime, client: httpx.AsyncClient, name: str) -> ServiceStatus:
    try:
        answer = await client.get(f"{runtime.settings.url_of(name)}/internal/status")
        return ServiceStatus.model_validate_json(answer.raise_for_status().content)
    except (httpx.HTTPError, ValidationError) as error:
        return ServiceStatus(
            service=name, ready=False, problems=[f"it gives no status ({type(error).__name__})"]
        )


def _update_alerts(
    runtime: Runtime, settings: HealthSettings, services: list[Condition], parked: list[Condition]
) -> None:
    with runtime.database.transaction() as tx:
        context = Context(runtime, tx, alerts.load_rules(tx), runtime.now(tx))
        destinations = _evaluate_destinations(context, timedelta(seconds=settings.alert_patience_s))
        update_alerts(context, "service", [*services, *destinations])
        update_alerts(context, "parked", parked)


def _evaluate_destinations(context: Context, patience: timedelta) -> list[Condition]:
    """For each destination that is failing, or that has an unresolved alert."""
    overdue = deliveries.load_overdue(context.tx, patience)
    unresolved = alerts.load_unresolved(context.tx, "service")
    alerted = {name for alert in unresolved if (name := alert.figures.get("destination"))}
    return [
        evaluate_destination(name, *overdue.get(name, (0, None))) for name in sorted({*overdue, *alerted})
    ]


def validate_settings() -> None:
    """So that a mistake in one stops the service at its start, with the setting's name."""
    HealthSettings.load()
