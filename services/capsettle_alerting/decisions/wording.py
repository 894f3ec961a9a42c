"""Figures as a control room reads them."""

from collections.abc import Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from capsettle.rules.calendar import EASTERN

NAMED = 5  # sites in one message


def power(mw: Decimal | str) -> str:
    amount, unit = (Decimal(mw), "MW") if Decimal(mw) >= 1 else (Decimal(mw) * 1000, "kW")
    places = Decimal("0.01" if unit == "MW" else "0.1" if amount >= 1 else "0.001")
    return f"{amount.quantize(places, ROUND_HALF_UP).normalize():,f} {unit}"


def dollars(cents: int) -> str:
    return f"${Decimal(cents).scaleb(-2):,f}"


def moment(instant: datetime) -> str:
    return f"{instant.astimezone(EASTERN):%Y-%m-%d %H:%M %Z}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(names: Sequence[str], total: int) -> str:
    shown = names[:NAMED]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def short_sites(sites: Sequence[dict[str, Any]]) -> list[str]:
    """A site is named by its meter and resource; a generator is a resource alone."""
    return [
        (f"{site['meter']} ({site['resource']})" if site["meter"] else site["resource"])
        + f" {power(site['short_mw'])}"
        for site in sites
    ]
