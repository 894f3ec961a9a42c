"""How the billing service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.contracts.messages.results import (
    IntervalAssessed,
    IntervalPriced,
    RegistrationsCalled,
    ShortagesCharged,
    StopLossUsed,
)
from capsettle.runtime.service import Service, save_snapshot
from capsettle_billing import (
    analysis_routes,
    capacity,
    exposure_routes,
    handlers,
    issue_routes,
    routes,
    statement_routes,
)
from capsettle_billing.pricing import PRICING

service = Service(
    name="billing",
    migrations=Path(__file__).parent / "migrations",
    handlers={
        ReferenceChanged: handlers.on_reference,
        DayDeclared: save_snapshot,
        ClockSet: save_snapshot,
        IntervalAssessed: handlers.on_assessed,
        RegistrationsCalled: capacity.on_calls,
    },
    publishes=(IntervalPriced, ShortagesCharged, StopLossUsed, ChangeAudited),
    calculations=(
        PRICING,
        capacity.CAPACITY,
    ),
    routers=(
        routes.router,
        exposure_routes.router,
        analysis_routes.router,
        issue_routes.router,
        statement_routes.router,
    ),
)
