"""Power, times and lists of sites, as a control room reads them."""

from collections.abc import Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from capsettle.rules.calendar import EASTERN
from capsettle.rules.measure.reduction import KW_PER_MW

MAX_NAMED = 5  # sites or meters in one message


def format_power(mw: Decimal | str) -> str:
    """`1.26 MW`, `420.5 kW` or `0.002 kW`."""
    amount, unit, precision = Decimal(mw), "MW", "0.01"
    if amount < 1:
        amount, unit = amount * KW_PER_MW, "kW"
        precision = "0.1" if amount >= 1 else "0.001"
    return f"{amount.quantize(Decimal(precision), ROUND_HALF_UP).normalize():,f} {unit}"


def format_time(instant: datetime) -> str:
    return f"{instant.astimezone(EASTERN):%Y-%m-%d %H:%M %Z}"


def format_names(names: Sequence[str], total: int) -> str:
    """`a, b, c, d, e and 7 more`."""
    shown = names[:MAX_NAMED]
    more = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return ", ".join(shown) + more


def format_short_sites(sites: Sequence[dict[str, Any]]) -> list[str]:
    """A site is named by its meter and resource; a generator is a resource alone."""
    return [
        (f"{site['meter']} ({site['resource']})" if site["meter"] else site["resource"])
        + f" {format_power(site['short_mw'])}"
        for site in sites
    ]
