"""Numbers and money as text, for explanations, commands, pages and alerts. It does not load Polars.

The `format_` functions write for people, with separators and units. The `plain_` ones write only digits, for
text that a program may read as a number.
"""

from decimal import ROUND_HALF_UP, Decimal

_SIX_PLACES = Decimal("1e-6")
_CENT_PLACES = 2


def format_number(value: Decimal) -> str:
    """`1,234.5`: at most six decimal places, rounded half up."""
    return f"{value.quantize(_SIX_PLACES, ROUND_HALF_UP).normalize():,f}"


def format_mw(value: Decimal) -> str:
    """`1,234.5 MW`."""
    return f"{format_number(value)} MW"


def format_price(dollars: Decimal) -> str:
    """`$329.10` or `$395.004`: from two to six decimal places."""
    whole, _, decimals = format_number(dollars).partition(".")
    return f"${whole}.{decimals.ljust(_CENT_PLACES, '0')}"


def format_dollars(dollars: Decimal, *, minus: str = "-") -> str:
    """`-$1,234.50`, with as many decimal places as the value has."""
    sign = minus if dollars < 0 else ""
    return f"{sign}${abs(dollars):,f}"


def format_cents(cents: int, *, minus: str = "-") -> str:
    """`-$1,234.50`, from cents."""
    return format_dollars(Decimal(cents).scaleb(-_CENT_PLACES), minus=minus)


def format_count(count: int, noun: str) -> str:
    """`1 site` or `1,200 sites`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def plain_number(value: Decimal | int) -> str:
    """`1234.5`: at most six decimal places, rounded half up."""
    rounded = Decimal(value).quantize(_SIX_PLACES, ROUND_HALF_UP)
    return f"{rounded:zf}".rstrip("0").rstrip(".")


def plain_dollars(cents: Decimal | int) -> str:
    """`1234.50`, from cents. A fraction of a cent gets up to six decimal places."""
    whole, _, decimals = plain_number(Decimal(cents).scaleb(-_CENT_PLACES)).partition(".")
    return f"{whole}.{decimals.ljust(_CENT_PLACES, '0')}"
