"""How the metering service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, OperationsChanged, ReferenceChanged
from capsettle.contracts.messages.metering import BaselinesCalculated, CoverageChanged, ReadingsAccepted
from capsettle.contracts.tables import READINGS
from capsettle.runtime.http.history import history_routes
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.service import Service, Ticker, save_snapshot
from capsettle_metering import (
    backpressure,
    baselines,
    changes,
    coverage,
    forwarding,
    handlers,
    intake_topics,
    operations,
    retention,
    routes,
    tables,
)

service = Service(
    name="metering",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={ReferenceChanged: handlers.on_reference, DayDeclared: handlers.on_day, ClockSet: save_snapshot},
    intake=intake_topics.receive_submission,
    publishes=(ReadingsAccepted, BaselinesCalculated, CoverageChanged, OperationsChanged, ChangeAudited),
    calculations=(forwarding.CATCH_UP, baselines.BASELINES),
    tickers=(Ticker(2, coverage.CoveragePublisher()), Ticker(2, retention.Retention())),
    tasks=(intake_topics.create_intake_topics, backpressure.watch_assessment_lag),
    routers=(
        routes.router,
        table_routes("metering", operations.OWNED, own_routes=[READINGS]),
        history_routes(operations.OWNED, {READINGS.name: changes.ReadingChangeLog()}),
    ),
    resend=forwarding.resend,
    prepare=retention.check_settings,
)
