"""How the alerting service is put together."""

from pathlib import Path

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle.contracts.messages.emergency import ClockSet
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.runtime.handlers import keep_snapshot
from capsettle.runtime.service import Service
from capsettle_alerting.routes import alerts

service = Service(
    name="alerting",
    migrations=Path(__file__).parent / "migrations",
    handlers={ClockSet: keep_snapshot},
    publishes=(AlertChanged, ChangeAudited),
    routers=(alerts.router,),
)
