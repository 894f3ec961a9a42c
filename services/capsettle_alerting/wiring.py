"""How the alerting service is put together."""

from capsettle.contracts.messages.emergency import ClockSet
from capsettle.runtime.handlers import keep_snapshot
from capsettle.runtime.service import Service

service = Service(name="alerting", handlers={ClockSet: keep_snapshot})
