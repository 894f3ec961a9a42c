"""A POST signed as the Standard Webhooks specification describes, so that its libraries can verify it."""

import asyncio
import base64
import hmac
import secrets
import time

import httpx

from capsettle_alerting.delivery.queue import SEND_TIMEOUT_S
from capsettle_alerting.store.deliveries import Delivery

_PREFIX = "whsec_"
_KEY_BYTES = range(24, 65)


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signing_key(secret: str) -> bytes:
    try:
        key = base64.b64decode(secret.removeprefix(_PREFIX), validate=True)
    except ValueError:
        key = b""
    if not secret.startswith(_PREFIX) or len(key) not in _KEY_BYTES:
        raise ValueError(f"a secret is {_PREFIX} and then 24 to 64 bytes in base64; leave it out to get one")
    return key


def target_of(url: str) -> str:
    """What may be shown of a URL: its path and its user name often hold a token."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65_535:
        raise ValueError("a webhook's url is http:// or https://, and then a host")
    return f"{parsed.scheme}://{parsed.netloc.decode()}"


async def send(client: httpx.AsyncClient, delivery: Delivery) -> str | None:
    """Returns why it failed, or None. The reason quotes neither the URL nor the response's body."""
    timestamp = str(int(time.time()))
    signed = f"{delivery.id}.{timestamp}.{delivery.body}".encode()
    signature = base64.b64encode(hmac.digest(signing_key(delivery.secret or ""), signed, "sha256")).decode()
    headers = {
        "Content-Type": "application/json",
        "webhook-id": delivery.id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{signature}",
    }
    try:
        async with (
            asyncio.timeout(SEND_TIMEOUT_S),
            client.stream(
                "POST", delivery.url, content=delivery.body, headers=headers, timeout=None
            ) as answer,
        ):
            return None if answer.is_success else f"it answered {answer.status_code}"
    except TimeoutError:
        return f"no answer within {SEND_TIMEOUT_S} s"
    except httpx.HTTPError as error:
        return f"it could not be reached ({type(error).__name__})"
