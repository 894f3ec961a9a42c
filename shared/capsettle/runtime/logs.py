"""Structured logs: a JSON object a line, each with the correlation ids of the submissions behind it."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import structlog
from structlog.typing import EventDict, Processor

from capsettle.contracts.messages.base import Trace

log: structlog.stdlib.BoundLogger = structlog.get_logger("capsettle")
_trace: ContextVar[Trace | None] = ContextVar("trace", default=None)


def current_trace() -> Trace:
    return _trace.get() or Trace()


@contextmanager
def tracing(trace: Trace) -> Iterator[None]:
    token = _trace.set(trace)
    try:
        yield
    finally:
        _trace.reset(token)


def configure_logs(service: str, level: str) -> None:
    def add_context(_: object, __: str, event: EventDict) -> EventDict:
        ids = current_trace().correlation_ids
        return {"service": service, **event, **({"correlation_ids": ids} if ids else {})}

    shared: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        add_context,
    ]
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    as_json = structlog.processors.JSONRenderer(default=str)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processor=as_json, foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("capsettle").setLevel(level.upper())
