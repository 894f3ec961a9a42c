"""The caller's own key, and sign-in links for it."""

from datetime import UTC, datetime, timedelta

from fastapi import APIRouter
from pydantic import BaseModel, Field

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.transaction import Transaction
from capsettle_console.gateway import GatewayDep, sessions
from capsettle_console.gateway.authentication import IdentityDep, PrincipalDep

router = APIRouter(prefix="/v1", tags=["Access"])


class SignInLink(BaseModel):
    path: str = Field(description="Put the console's address in front. It works once.")
    expires: datetime


@router.get("/me")
async def get_own_key(principal: PrincipalDep) -> Principal:
    """Whose key this is."""
    return principal


@router.post("/sign-in-links", status_code=201)
async def create_sign_in_link(gateway: GatewayDep, identity: IdentityDep) -> SignInLink:
    """A link that signs one browser in with this key's rights."""
    if identity.session_token:
        raise RefusedError(403, "this needs the key itself, or a session could renew itself for ever")
    lifetime = timedelta(minutes=gateway.settings.sign_in_link_minutes)

    def create_link(tx: Transaction) -> str:
        tx.audit(identity.principal, "create_sign_in_link", detail="")
        return sessions.create_link(tx, identity.key_digest, lifetime)

    return SignInLink(path=await gateway.run_transaction(create_link), expires=datetime.now(UTC) + lifetime)
