"""Asking another service over HTTP, on someone's behalf. Results flow on the bus; this is for questions."""

import json

from capsettle.contracts.access import CORRELATION_HEADER, PRINCIPAL_HEADER, Principal
from capsettle.runtime.logs import current_trace


def peer_headers(service_secret: str, principal: Principal) -> dict[str, str]:
    ids = current_trace().correlation_ids
    return {
        "Authorization": f"Bearer {service_secret}",
        PRINCIPAL_HEADER: json.dumps(principal.model_dump()),  # ASCII, as a header must be
        **({CORRELATION_HEADER: ids[-1]} if ids and ids[-1].isascii() else {}),
    }
