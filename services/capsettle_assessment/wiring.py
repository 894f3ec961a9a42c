"""How the assessment service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, OperationsChanged, ReferenceChanged
from capsettle.contracts.messages.metering import BaselinesCalculated, ReadingsAccepted
from capsettle.contracts.messages.results import IntervalAssessed, RegistrationsCalled
from capsettle.runtime.rules_upgrade import RulesUpgrade
from capsettle.runtime.service import Service, save_snapshot
from capsettle_assessment import handlers, routes, tables, work_items
from capsettle_assessment.assessing import ASSESSING
from capsettle_assessment.called_registrations import CALLED_REGISTRATIONS
from capsettle_assessment.completeness import COMPLETENESS
from capsettle_assessment.measuring import MEASURING

_UPGRADE = RulesUpgrade(handlers.enqueue_everything)

service = Service(
    name="assessment",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={
        ReferenceChanged: handlers.on_reference,
        ClockSet: save_snapshot,
        DayDeclared: handlers.on_day,
        OperationsChanged: handlers.on_operations,
        ReadingsAccepted: handlers.on_readings,
        BaselinesCalculated: handlers.on_baselines,
    },
    publishes=(IntervalAssessed, RegistrationsCalled, ChangeAudited),
    calculations=(COMPLETENESS, MEASURING, ASSESSING, CALLED_REGISTRATIONS),
    live_batches=work_items.live_batches,
    prepare=_UPGRADE.apply,
    tickers=(_UPGRADE.ticker,),
    routers=(routes.router, routes.internal_router),
)
