"""How the metering service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, OperationsChanged, ReferenceChanged
from capsettle.contracts.messages.metering import BaselinesCalculated, CoverageChanged, ReadingsAccepted
from capsettle.contracts.tables import READINGS
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.service import Service, Ticker, save_snapshot
from capsettle_metering import (
    baselines,
    bus_keeping,
    forwarding,
    handlers,
    intake,
    operations,
    retention,
    routes,
)
from capsettle_metering.reminders import Reminders

service = Service(
    name="metering",
    migrations=Path(__file__).parent / "migrations",
    handlers={ReferenceChanged: handlers.on_reference, DayDeclared: handlers.on_day, ClockSet: save_snapshot},
    intake=intake.from_topic,
    publishes=(ReadingsAccepted, BaselinesCalculated, CoverageChanged, OperationsChanged, ChangeAudited),
    calculations=(forwarding.CATCH_UP, baselines.BASELINES),
    tickers=(Ticker(2, Reminders()), Ticker(2, retention.Retention())),
    tasks=(bus_keeping.create_intake_topics, bus_keeping.watch_assessment),
    routers=(routes.router, table_routes("metering", operations.OWNED, own_routes=[READINGS])),
    resend=forwarding.resend,
    prepare=retention.check_settings,
)
