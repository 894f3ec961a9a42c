"""How the emergency service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.runtime.http.history import history_routes
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.service import Service, Ticker, save_facts
from capsettle_emergency import declarations, routes, tables
from capsettle_emergency.postings import polling

service = Service(
    name="emergency",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={ReferenceChanged: save_facts},  # to know whose registration a dispatch names
    publishes=(DayDeclared, ClockSet, ChangeAudited),
    tickers=(Ticker(1, declarations.IntervalTicker()),),
    tasks=(polling.poll,),
    routers=(
        table_routes("emergency", declarations.OWNED),
        history_routes(declarations.OWNED),
        routes.router,
    ),
    prepare=polling.poll_at_start,
    problems=lambda runtime, tx: (
        declarations.open_end_problems(runtime, tx) + polling.feed_problems(runtime, tx)
    ),
)
