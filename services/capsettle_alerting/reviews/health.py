"""Asks each service how it is doing, since one that is stuck cannot say so on the bus."""

import asyncio
import time

import httpx
from pydantic import Field, ValidationError

from capsettle.contracts.access import system
from capsettle.contracts.status import ServiceStatus
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import SERVICES, Environment
from capsettle_alerting import alerts
from capsettle_alerting.decisions import health
from capsettle_alerting.decisions.lifecycle import Condition

_ANSWER_S = 10
_UNDELIVERED = """
    SELECT destination, count(*), max(error) FROM deliveries
    WHERE state <> 'delivered' AND error IS NOT NULL AND queued_at < now() - :s * interval '1 second'
    GROUP BY destination
"""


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
    async with httpx.AsyncClient(headers=headers, timeout=_ANSWER_S, trust_env=False) as client:
        while True:
            await asyncio.sleep(settings.alert_check_s)
            statuses = await asyncio.gather(*(_status(runtime, client, name) for name in SERVICES))
            found, now = (
                [health.service(each, settings.alert_lag_messages) for each in statuses],
                time.monotonic(),
            )
            troubled_since = {
                each.subject: troubled_since.get(each.subject, now)
                for each in found
                if each.status == "holds"
            }
            # Trouble that is too young to report leaves an alert as it is: this worker may just have started.
            lasting = [
                each
                for each in found
                if each.status == "clear" or now - troubled_since[each.subject] >= settings.alert_patience_s
            ]
            parked = [health.parked(each) for each in statuses if each.ready]
            await asyncio.to_thread(_record, runtime, settings, lasting, parked)


async def _status(runtime: Runtime, client: httpx.AsyncClient, name: str) -> ServiceStatus:
    try:
        answer = await client.get(f"{runtime.settings.url_of(name)}/internal/status")
        return ServiceStatus.model_validate_json(answer.raise_for_status().content)
    except (httpx.HTTPError, ValidationError) as error:
        return ServiceStatus(
            service=name, ready=False, problems=[f"it gives no status ({type(error).__name__})"]
        )


def _record(
    runtime: Runtime, settings: HealthSettings, services: list[Condition], parked: list[Condition]
) -> None:
    with runtime.database.transaction() as tx:
        book, now = alerts.rule_book(tx), runtime.now(tx)
        failing = {
            name: (count, error)
            for name, count, error in tx.execute(_UNDELIVERED, s=settings.alert_patience_s)
        }
        alerted = {
            name for alert in alerts.unresolved(tx, "service") if (name := alert.figures.get("destination"))
        }
        destinations = [
            health.destination(name, *failing.get(name, (0, ""))) for name in sorted({*failing, *alerted})
        ]
        alerts.reconcile(tx, "service", [*services, *destinations], book, now)
        alerts.reconcile(tx, "parked", parked, book, now)


def check_settings() -> None:
    """So that a mistake in one stops the service at its start, with the setting's name."""
    HealthSettings.load()
