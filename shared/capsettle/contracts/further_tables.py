"""The tables, and the further columns, of the rules in `capsettle.rules.further`."""

from capsettle.contracts.columns import Column, Kind, Table
from capsettle.rules.tariff import MOST_INSTALMENTS


def _text(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.TEXT, optional=optional)


def _mw(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.NUMBER, optional=optional, minimum=0)


def _choice(name: str, *choices: str) -> Column:
    """The first is the default."""
    return Column(name, Kind.CHOICE, optional=True, default=choices[0], choices=choices)


_DAYS = (Column("first_day", Kind.DAY), Column("last_day", Kind.DAY))
_PLAN = _choice("plan", "rpm", "frr", "frr_physical")

PRODUCT = _choice("product", "annual", "summer", "winter", "base")
COMMITMENT_COLUMNS = (_PLAN, _text("aggregate", optional=True))

REPLACEMENTS = Table(
    "replacements",
    owner="registry",
    key=("resource", "seller", "replacement", "first_day"),
    many=True,
    columns=(
        *map(_text, ("resource", "seller")),
        _text("replacement", optional=True),
        *_DAYS,
        _mw("ucap_mw"),
        _mw("icap_mw", optional=True),
        _mw("replacement_icap_mw", optional=True),
        PRODUCT,
        _PLAN,
        Column("requested", Kind.DAY, optional=True),
        Column("approved", Kind.FLAG, optional=True),
    ),
)
SUBSTITUTIONS = Table(
    "substitutions",
    owner="registry",
    key=("substitution", "day"),
    many=True,
    columns=(
        _text("substitution"),
        Column("day", Kind.DAY),
        _text("registration"),
        Column("role", Kind.CHOICE, choices=("non_performing", "substitute")),
        Column("submitted", Kind.DAY, optional=True),
    ),
)
MAINTENANCE_OUTAGES = Table(
    "maintenance_outages",
    owner="registry",
    key=("registration", "first_day"),
    columns=(
        _text("registration"),
        *_DAYS,
        _choice("reason", "site", "dispatch_system"),
        Column("cancelled", Kind.TIME, optional=True),
    ),
)
UNITS = Table("units", owner="registry", key=("unit",), many=True, columns=(_text("unit"), _text("resource")))
SCHEDULES = Table(
    "schedules",
    owner="registry",
    key=("resource", "schedule", "first_day"),
    columns=(
        *map(_text, ("resource", "schedule")),
        *_DAYS,
        Column("basis", Kind.CHOICE, choices=("cost", "price", "parameter_limited")),
        Column("segments", Kind.INTEGER, minimum=0),
        Column("available", Kind.FLAG, optional=True, default=True),
        Column("economic_min_mw", Kind.NUMBER, optional=True),
        _mw("economic_max_mw", optional=True),
        _mw("emergency_max_mw", optional=True),
    ),
)
AUCTION_SALES = Table(
    "auction_sales",
    owner="registry",
    key=("resource", "seller", "buyer", "first_day"),
    many=True,
    columns=(*map(_text, ("resource", "seller", "buyer")), *_DAYS, _mw("ucap_mw")),
)
COLLECTIONS = Table(
    "collections",
    owner="registry",
    key=("event_month", "seller"),
    columns=(
        _text("event_month"),
        _text("seller", optional=True),
        Column("collected_share", Kind.NUMBER, minimum=0, maximum=1),
    ),
)
INSTALMENTS = Table(
    "instalments",
    owner="registry",
    key=("event_month", "seller"),
    columns=(
        _text("event_month"),
        _text("seller", optional=True),
        Column("bills", Kind.INTEGER, minimum=1, maximum=MOST_INSTALMENTS),
        Column("interest_rate", Kind.NUMBER, optional=True, minimum=0, maximum=1),
    ),
)

TABLES = (
    *(REPLACEMENTS, SUBSTITUTIONS, MAINTENANCE_OUTAGES, UNITS),
    *(SCHEDULES, AUCTION_SALES, COLLECTIONS, INSTALMENTS),
)
