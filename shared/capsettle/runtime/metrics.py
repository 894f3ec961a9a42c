"""The Prometheus metrics that every service has."""

from prometheus_client import Counter, Gauge, Histogram

from capsettle.contracts.status import ServiceStatus

MESSAGES = Counter("capsettle_messages", "Messages taken from the bus.", ["type", "outcome"])
ROWS = Counter("capsettle_submitted_rows", "Rows submitted.", ["table", "outcome"])
CALCULATION_SECONDS = Histogram("capsettle_calculation_seconds", "Time to recalculate a batch.", ["kind"])
REQUEST_SECONDS = Histogram("capsettle_request_seconds", "Time to answer a request.", ["route", "status"])

_READY = Gauge("capsettle_ready", "1 when the service can reach its database and its bus.")
_LAG = Gauge("capsettle_consumer_lag_messages", "Messages on the service's topics not handled yet.")
_WORK = Gauge("capsettle_work_waiting", "Recalculations waiting or running.")
_OUTBOX = Gauge("capsettle_outbox_messages", "Messages written but not yet sent.")
_PARKED = Gauge("capsettle_parked_messages", "Messages set aside because they could not be handled.")
_BLOCKED = Gauge("capsettle_blocked_reasons", "Reasons for which results are held back.")
_PROBLEMS = Gauge("capsettle_problems", "Servers that do not answer, and feeds gone quiet.")


def record_status(status: ServiceStatus) -> None:
    _READY.set(status.ready)
    _LAG.set(status.lag)
    _WORK.set(status.work)
    _OUTBOX.set(status.outbox)
    _PARKED.set(status.parked)
    _BLOCKED.set(len(status.blocked))
    _PROBLEMS.set(len(status.problems))
