"""How the registry is put together."""

from pathlib import Path

from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Service
from capsettle_registry import audit, checking, key_routes, keys, participants

service = Service(
    name="registry",
    migrations=Path(__file__).parent / "migrations",
    handlers={ChangeAudited: audit.record},
    publishes=(ReferenceChanged, ChangeAudited),
    routers=(
        table_routes("registry", OwnedTables(ReferenceChanged, checking.check)),
        participants.router,
        key_routes.router,
        audit.router,
        audit.internal,
    ),
    prepare=keys.admit_first_operator,
    problems=lambda runtime, tx: keys.problems(tx) + checking.gaps(runtime, tx),
)
