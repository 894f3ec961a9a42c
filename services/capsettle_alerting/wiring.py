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
from capsettle_alerting import handlers
from capsettle_alerting.delivery import courier
from capsettle_alerting.reviews import asking, health, schedule
from capsettle_alerting.routes import alerts, deliveries, destinations, rules

service = Service(
    name="alerting",
    migrations=Path(__file__).parent / "migrations",
    handlers={
        ReferenceChanged: handlers.reference_changed,
        ClockSet: handlers.clock_set,
        DayDeclared: handlers.day_declared,
        ReadingsAccepted: handlers.readings_accepted,
        CoverageChanged: handlers.coverage_changed,
        IntervalAssessed: handlers.interval_changed,
        IntervalPriced: handlers.interval_changed,
        StopLossUsed: handlers.stop_loss_used,
        ShortagesCharged: handlers.shortages_charged,
    },
    publishes=(AlertChanged, ChangeAudited),
    calculations=(Calculation(asking.KIND, schedule.review),),
    tickers=(Ticker(2, schedule.PassingTime()),),
    tasks=(courier.deliver, health.watch),
    # The last has /v1/alerts/{id}, which would take the others' paths for ids.
    routers=(rules.router, destinations.router, deliveries.router, alerts.router),
    prepare=lambda *_: health.check_settings(),
)
