"""How the registry is put together."""

from pathlib import Path

from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.runtime.http.history import history_routes
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Service
from capsettle_registry import checks, handlers, keys, routes, tables

_OWNED = OwnedTables(ReferenceChanged, checks.check_change)

service = Service(
    name="registry",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers={ChangeAudited: handlers.on_audited},
    publishes=(ReferenceChanged, ChangeAudited),
    routers=(
        table_routes("registry", _OWNED),
        history_routes(_OWNED),
        routes.router,
        routes.internal,
    ),
    prepare=keys.register_operator_key,
    problems=lambda runtime, tx: keys.list_problems(tx) + checks.list_problems(runtime, tx),
)
