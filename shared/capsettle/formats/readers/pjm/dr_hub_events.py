"""DR Hub events: when each registration's reduction was due."""

import re
from collections.abc import Iterator

from capsettle.formats.cells.words import strip_lead_time_label
from capsettle.formats.decoders.sheet import name_key
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, text_rows
from capsettle.formats.source import Source
from capsettle.validation.reporting import quoted

_CAPACITY_EVENT_TYPES = re.compile(
    "^$|loadmanagement|loadmgmt|emergency|priceresponsive|^prd|^lm|capacity|nonpai"
)
_OTHER_EVENT_TYPES = re.compile("test|drill|economic|energy")


def read(root: Element, source: Source) -> Drafts | None:
    if root.name not in ("events", "eventsummary"):
        return None
    records = (one for summary in root.anywhere("eventSummary") for one in _dispatch_records(summary, source))
    rows = text_rows(records, "area", "lead_minutes", "start", "end", "registration")
    return Drafts("dr_hub", {"dispatches": rows})


def _dispatch_records(summary: Element, source: Source) -> Iterator[dict[str, str | int | None]]:
    info = summary.find("eventSummaryInfo") or summary
    events = list(summary.anywhere("event"))
    kind = info.text("eventType") or (events[0].text("eventType") if events else None) or ""
    if name_key(info.text("status") or "").startswith("cancel"):
        source.note("not_in_force", "this event was cancelled and is left out", summary.line)
        return
    if _OTHER_EVENT_TYPES.search(name_key(kind)) or not _CAPACITY_EVENT_TYPES.search(name_key(kind)):
        message = f"an event of type {quoted(kind)} is not a dispatch of capacity, and is left out"
        source.note("not_a_dispatch", message, summary.line)
        return
    zone, lead = info.text("zone"), strip_lead_time_label(info.text("regLeadTime"))
    start, end = info.text("startTime"), info.text("endTime")
    for event in events or [info]:
        registration = event.text("eventRegistration", "registrationId")
        if events and registration is None:
            source.note("not_a_dispatch", "this event names no registration and is left out", event.line)
            continue
        yield {
            "row": event.line,
            "area": zone or ("RTO" if registration else None),
            "lead_minutes": lead,
            "start": event.text("startTime") or start,
            "end": event.text("endTime") or end,
            "registration": registration,
        }
