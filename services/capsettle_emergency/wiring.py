"""How the emergency service is put together."""

from pathlib import Path

from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.service import Service, Ticker, save_facts
from capsettle_emergency import declaring, routes
from capsettle_emergency.postings import health, polling
from capsettle_emergency.postings.routes import router as postings_router

service = Service(
    name="emergency",
    migrations=Path(__file__).parent / "migrations",
    handlers={ReferenceChanged: save_facts},  # to know whose registration a dispatch names
    publishes=(DayDeclared, ClockSet, ChangeAudited),
    tickers=(Ticker(1, declaring.PassingTime()),),
    tasks=(polling.poll,),
    routers=(table_routes("emergency", declaring.OWNED), routes.router, postings_router),
    prepare=health.prepare,
    problems=lambda runtime, tx: declaring.left_open(runtime, tx) + health.problems(runtime, tx),
)
