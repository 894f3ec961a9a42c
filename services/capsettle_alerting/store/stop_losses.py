"""How much of its stop-loss each account has used."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Integer,
    and_,
    bindparam,
    cast,
    func,
    or_,
    select,
    text,
    true,
    tuple_,
    update,
)

from capsettle.contracts.messages.results import StopLossUsed
from capsettle.rules.calendar import EASTERN_ZONE
from capsettle.runtime.store.sql import TIMESTAMPTZ, is_any
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.conditions.stop_loss import Account
from capsettle_alerting.store.alerts import IS_UNRESOLVED
from capsettle_alerting.tables import account_costs, alerts, stop_losses


def _year_start(year: ColumnElement[int]) -> ColumnElement[datetime]:
    """A Delivery Year begins on June 1."""
    return func.make_timestamptz(year, 6, 1, 0, 0, 0, EASTERN_ZONE, type_=TIMESTAMPTZ)


# The subject that `conditions.stop_loss` gives an account's alert: its Delivery Year's name, and its own.
_SUBJECT = func.concat(stop_losses.c.year, "/", stop_losses.c.year + 1, " ", stop_losses.c.account)
_HAS_ALERT = tuple_(stop_losses.c.participant, _SUBJECT).in_(
    select(alerts.c.participant, alerts.c.subject).where(alerts.c.type == "stop_loss", IS_UNRESOLVED)
)
_YEAR_IS_OVER = _year_start(stop_losses.c.year + 1) <= bindparam("now", type_=TIMESTAMPTZ)
IS_DUE = or_(stop_losses.c.needs_evaluation, and_(_YEAR_IS_OVER, _HAS_ALERT))
_IS_NEAR_LIMIT = stop_losses.c.used_cents * 100 >= stop_losses.c.limit_cents * bindparam(
    "percent", type_=Integer
)

_SAVE = text("""
    INSERT INTO stop_losses AS stored (year, participant, account, revision, used_cents, limit_cents)
    SELECT :year, seller, account, :revision, used_cents, limit_cents
    FROM json_to_recordset(CAST(:rows AS json))
        AS given (seller text, account text, used_cents bigint, limit_cents bigint)
    ON CONFLICT (year, participant, account) DO UPDATE SET revision = excluded.revision, unjudged = true,
        used_cents = excluded.used_cents, limit_cents = excluded.limit_cents
    WHERE stored.revision < excluded.revision
""")
_CLAIMED = (
    update(stop_losses)
    .where(IS_DUE)
    .values(needs_evaluation=False)
    .returning(
        *stop_losses.c["year", "participant", "account", "limit_cents", "used_cents"],
        or_(_IS_NEAR_LIMIT, _HAS_ALERT).label("is_relevant"),
    )
    .cte("claimed")
)
_FIRM = (
    select(
        cast(func.coalesce(func.sum(account_costs.c.cents), 0), BigInteger).label("cents"),
        func.max(account_costs.c.start).label("last_charged"),
    )
    .where(
        account_costs.c.participant == _CLAIMED.c.participant,
        account_costs.c.account == _CLAIMED.c.account,
        account_costs.c.start >= _year_start(_CLAIMED.c.year),
        account_costs.c.start < _year_start(_CLAIMED.c.year + 1),
    )
    .lateral("firm")
)
# Billing charges a declared interval before its data has come, so its figure is capped at the firm charges.
_CLAIM_ACCOUNTS = (
    select(
        *_CLAIMED.c["year", "participant", "account", "limit_cents"],
        func.least(_CLAIMED.c.used_cents, _FIRM.c.cents),
        _FIRM.c.last_charged,
    )
    .join_from(_CLAIMED, _FIRM, true())
    .where(_CLAIMED.c.is_relevant)
    .order_by(*_CLAIMED.c["year", "participant", "account"])
)
_FLAG_ALL = update(stop_losses).values(needs_evaluation=True)


def save_usage(tx: Transaction, message: StopLossUsed) -> None:
    """For each account, the highest revision wins."""
    tx.execute(_SAVE, year=message.year, revision=message.revision, rows=message.accounts.write_json())


def claim_accounts(tx: Transaction, now: datetime, percent: int) -> list[Account]:
    """Count every account that is due as evaluated, and return those at `percent` or with an alert."""
    return [Account(*row) for row in tx.execute(_CLAIM_ACCOUNTS, now=now, percent=percent)]


def flag_near_limit(tx: Transaction, years: Collection[int], percent: int) -> None:
    """Have the accounts evaluated again that, by billing's figure, have used `percent` of their limit."""
    near = (is_any(stop_losses.c.year, years), stop_losses.c.used_cents > 0, _IS_NEAR_LIMIT)
    tx.execute(_FLAG_ALL.where(*near), percent=percent)


def flag_all(tx: Transaction) -> None:
    tx.execute(_FLAG_ALL)
