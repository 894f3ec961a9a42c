"""Slack, Teams, PagerDuty, email and the rest, through Apprise."""

import logging
from typing import TYPE_CHECKING

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle_alerting.delivery.queue import SEND_TIMEOUT_S
from capsettle_alerting.store.deliveries import Delivery

if TYPE_CHECKING:
    from apprise import Apprise

_NOTIFY_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}


def _new_notifier(url: str) -> "Apprise":
    import apprise  # it takes a second to load its plugins, and many installations need none

    # Its log lines quote URLs and answers, which hold tokens.
    logging.getLogger("apprise").propagate = False
    notifier = apprise.Apprise(
        asset=apprise.AppriseAsset(app_id="capsettle", app_desc="capsettle", async_mode=False)
    )
    plugin = apprise.Apprise.instantiate(url, asset=notifier.asset)
    if plugin is None or not notifier.add(plugin):
        raise ValueError("Apprise does not accept that url; its documentation has the form for each service")
    return notifier


def target_of(url: str) -> str:
    """Only the scheme may be shown: for many services the host is the token."""
    _new_notifier(url)
    return f"{url.partition('://')[0].strip()}://"


def send(delivery: Delivery) -> str | None:
    """Blocks. Returns why it failed, or None."""
    message = AlertChanged.model_validate_json(delivery.body)
    alert = message.alert
    # The same title for an alert's whole life lets PagerDuty and mail clients keep its notices together.
    about = ", ".join(filter(None, (alert.type.replace("_", " "), alert.participant)))
    by = f" by {alert.acknowledged_by}" if message.change == "acknowledged" else ""
    sent = _new_notifier(delivery.url).notify(
        title=f"capsettle alert {alert.id}: {about}",
        body=f"{message.change.capitalize()}{by} ({alert.severity}). {alert.message}",
        body_format="text",
        notify_type="success" if alert.state == "resolved" else _NOTIFY_TYPES[alert.severity],
        timeout=SEND_TIMEOUT_S,
    )
    return None if sent else "the service refused it, or could not be reached"
