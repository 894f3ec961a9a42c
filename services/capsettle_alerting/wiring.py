"""How the alerting service is put together."""

from pathlib import Path

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.contracts.messages.metering import CoverageChanged, ReadingsAccepted
from capsettle.contracts.messages.results import (
    IntervalAssessed,
    IntervalPriced,
    ShortagesCharged,
    StopLossUsed,
)
from capsettle.runtime.service import Calculation, Service, Ticker
from capsettle_alerting import handlers, scheduler, tables
from capsettle_alerting.checks import health
from capsettle_alerting.delivery import dispatcher
from capsettle_alerting.evaluation.check import WORK_KIND
from capsettle_alerting.routes import alerts, deliveries, destinations, rules

service = Service(
    name="alerting",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={
        ReferenceChanged: handlers.on_reference,
        ClockSet: handlers.on_clock,
        DayDeclared: handlers.on_day,
        ReadingsAccepted: handlers.on_readings,
        CoverageChanged: handlers.on_coverage,
        IntervalAssessed: handlers.on_interval,
        IntervalPriced: handlers.on_interval,
        StopLossUsed: handlers.on_stop_loss,
        ShortagesCharged: handlers.on_shortages,
    },
    publishes=(AlertChanged, ChangeAudited),
    calculations=(Calculation(WORK_KIND, scheduler.run_check),),
    tickers=(Ticker(2, scheduler.ClockWatcher()),),
    tasks=(dispatcher.run, health.watch),
    # `alerts` comes last, or its /v1/alerts/{id} would match the others' paths.
    routers=(rules.router, destinations.router, deliveries.router, alerts.router),
    prepare=lambda *_: health.validate_settings(),
)
