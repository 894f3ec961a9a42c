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
from capsettle.runtime.rules_upgrade import RulesUpgrade
from capsettle.runtime.service import Calculation, Service, save_snapshot
from capsettle_billing import capacity, handlers, previews, pricing, queues, tables
from capsettle_billing.routes import analysis, issuing, results, statements

_UPGRADE = RulesUpgrade(handlers.enqueue_everything)

service = Service(
    name="billing",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={
        ReferenceChanged: handlers.on_reference,
        DayDeclared: save_snapshot,
        ClockSet: save_snapshot,
        IntervalAssessed: handlers.on_assessed,
        RegistrationsCalled: handlers.on_registrations_called,
    },
    publishes=(IntervalPriced, ShortagesCharged, StopLossUsed, ChangeAudited),
    calculations=(
        Calculation(queues.PRICING, pricing.price_intervals),
        Calculation(queues.DAILY_CHARGES, capacity.calculate_year),
    ),
    prepare=_UPGRADE.apply,
    tickers=(_UPGRADE.ticker,),
    compare_bills=previews.compare_bills,
    routers=(results.router, analysis.router, issuing.router, statements.router),
)
