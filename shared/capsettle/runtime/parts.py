"""A message too large for one Kafka record travels in parts, and is whole before any handler sees it."""

import base64
import hashlib
from typing import Literal

from pydantic import BaseModel, Field

MAX_RECORD_BYTES = 900_000  # under Kafka's 1 MiB, with room for the key and headers
_PART_BYTES = 600_000  # base64 adds a third


class Part(BaseModel):
    """One piece of a larger message on the same topic."""

    type: Literal["part"] = "part"
    digest: str = Field(pattern="^[0-9a-f]{64}$", description="SHA-256 of the whole message.")
    index: int = Field(ge=0, lt=10_000)
    count: int = Field(ge=1, le=10_000)
    data: str = Field(description="Base64.")


def split_message(body: bytes) -> list[bytes]:
    if len(body) <= MAX_RECORD_BYTES:
        return [body]
    digest = hashlib.sha256(body).hexdigest()
    pieces = [body[at : at + _PART_BYTES] for at in range(0, len(body), _PART_BYTES)]
    return [
        Part(digest=digest, index=index, count=len(pieces), data=base64.b64encode(piece).decode())
        .model_dump_json()
        .encode()
        for index, piece in enumerate(pieces)
    ]


def join_parts(digest: str, pieces: list[str]) -> bytes:
    body = b"".join(map(base64.b64decode, pieces))
    if hashlib.sha256(body).hexdigest() != digest:
        raise ValueError("the parts of a message do not match its digest")
    return body
