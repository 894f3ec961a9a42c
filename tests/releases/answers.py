"""The questions put to a release, and the parts of its answers that today's code must repeat."""

import json
from urllib.parse import parse_qsl, urlsplit

from tests.releases.compatibility import answer_breaks

# What these gain from the unfinished work has new ids and times, and depends on the order of that work.
# So their earlier rows are pinned, and must all still be there.
LOGS = (
    "/v1/ledger",
    "/v1/audit",
    "/v1/receipts",
    "/v1/alerts?state=resolved",
    "/v1/alerts/history",
    "/v1/alerts/deliveries",
)
# An alert's wording and severity depend on which results it heard of first. Who is alerted does not.
OPEN_ALERTS = "/v1/alerts?state=open"

_NOT_PLAIN = {
    "/v1/openapi.json": "is compared by structure",
    "/v1/status": "counts messages, and any may come twice",
    "/v1/explain": "needs a question",
    "/v1/statement": "needs a participant and a month",
    "/v1/alerts": "is asked by state",
}
# Fields that the real clock, the namespace or the timing of deliveries decides. Only their presence counts.
_VARYING_FIELDS = {
    "/v1/readings": ("received",),
    "/v1/participants": ("topic",),
    "/v1/alerts/destinations": ("pending", "failed", "error"),
}


def plain_questions(openapi):
    """Every route that can be read without a parameter."""
    paths = (path for path, operations in openapi["paths"].items() if "get" in operations)
    return [path for path in paths if "{" not in path and path not in (*_NOT_PLAIN, *LOGS)]


def ask(client, question, **options):
    """A question is a path with its query."""
    url = urlsplit(question)
    answer = client.request("GET", url.path, params=dict(parse_qsl(url.query)), **options).json()
    if question == OPEN_ALERTS:
        return sorted(f"{row['type']} for {row['participant'] or 'everyone'}" for row in answer["items"])
    for field in _VARYING_FIELDS.get(url.path, ()):
        for row in answer["items"]:
            if field in row:
                row[field] = "(varies)"
    return answer


def missing_rows(pinned, today):
    return [json.dumps(row) for row in pinned if all(answer_breaks("", row, each) for each in today)]
