"""How the registry is put together."""

from capsettle.contracts.messages.facts import ChangeAudited, ReferenceChanged
from capsettle.runtime.http.tables import table_routes
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Service

service = Service(
    name="registry",
    publishes=(ReferenceChanged, ChangeAudited),
    routers=(table_routes("registry", OwnedTables(ReferenceChanged)),),
)
