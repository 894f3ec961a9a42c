"""Who is asking."""

from typing import Annotated

from fastapi import Depends, Request

from capsettle.contracts.access import Principal, key_digest
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import Front


async def identify(request: Request, gateway: Front) -> Principal:
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key.strip():
        raise RefusedError(401, "send a key, as `Authorization: Bearer KEY`")
    if holder := await gateway.keyring.holder(key_digest(key.strip())):
        return holder
    raise RefusedError(401, "the key is unknown or revoked")


Holder = Annotated[Principal, Depends(identify)]
