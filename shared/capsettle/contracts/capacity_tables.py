"""The tables, and the further columns, that the daily capacity charges are calculated from."""

from capsettle.contracts.columns import Column, Kind, Table
from capsettle.rules.areas import AREAS

# Far above any real figure, and low enough that a year of MW × price fits the decimal type.
_MOST_MW = 10**6
_MOST_DOLLARS = 10**4


def _mw(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.NUMBER, optional=optional, minimum=0, maximum=_MOST_MW)


def _price(name: str) -> Column:
    return Column(name, Kind.NUMBER, optional=True, minimum=0, maximum=_MOST_DOLLARS)


def _factor(name: str) -> Column:
    """The limit catches a percentage written as 92."""
    return Column(name, Kind.NUMBER, optional=True, minimum=0, maximum=2)


_RESOURCE = Column("resource", Kind.TEXT)
_SELLER = Column("seller", Kind.TEXT)
_DAYS = (Column("first_day", Kind.DAY), Column("last_day", Kind.DAY))
_CAUSES = ("accreditation", "derating", "delay", "retirement", "other")
_AUCTION = Column("auction", Kind.CHOICE, optional=True, choices=("base_residual", "third_incremental"))

PARAMETER_COLUMNS = (
    *map(_factor, ("forecast_pool_requirement", "elcc_rating", "zonal_scaling_factor")),
    *map(_price, ("zonal_capacity_price", "third_auction_price")),
    _mw("zonal_peak_load_mw", optional=True),
)
RESOURCE_COLUMNS = (Column("status_removed", Kind.DAY, optional=True),)
COMMITMENT_COLUMNS = (_price("clearing_price"), _mw("cleared_mw", optional=True), _AUCTION)
REGISTRATION_COLUMNS = (Column("affiliation", Kind.TEXT, optional=True),)
DISPATCH_COLUMNS = (Column("kind", Kind.CHOICE, optional=True, choices=("event", "test")),)

POSITIONS = Table(
    "positions",
    owner="registry",
    key=("resource", "seller", "first_day"),
    columns=(
        _RESOURCE,
        _SELLER,
        *_DAYS,
        _mw("ucap_mw"),
        Column("cause", Kind.CHOICE, optional=True, choices=_CAUSES),
    ),
)
RATING_TESTS = Table(
    "rating_tests",
    owner="registry",
    key=("resource", "day", "season"),
    columns=(
        _RESOURCE,
        Column("day", Kind.DAY),
        Column("season", Kind.CHOICE, choices=("summer", "winter")),
        _mw("tested_mw"),
        Column("ucap_factor", Kind.NUMBER, minimum=0, maximum=1),
        _mw("outage_mw", optional=True),
        _mw("rating_mw", optional=True),
    ),
)
PRD_TRANSFERS = Table(
    "prd_transfers",
    owner="registry",
    key=("resource", "seller", "to_resource", "buyer", "first_day"),
    many=True,
    columns=(
        _RESOURCE,
        _SELLER,
        Column("to_resource", Kind.TEXT),
        Column("buyer", Kind.TEXT),
        *_DAYS,
        _mw("icap_mw"),
        _AUCTION,
    ),
)
PEAK_LOADS = Table(
    "peak_loads",
    owner="registry",
    key=("lse", "area", "first_day"),
    columns=(
        Column("lse", Kind.TEXT),
        Column("area", Kind.AREA, choices=AREAS),
        *_DAYS,
        _mw("peak_load_mw"),
        _factor("daily_scaling_factor"),
    ),
)
WINTER_PEAK_DAYS = Table(
    "winter_peak_days", owner="registry", key=("peak_day",), columns=(Column("peak_day", Kind.DAY),)
)
WINTER_LOADS = Table(
    "winter_loads",
    owner="registry",
    key=("meter", "start"),
    columns=(Column("meter", Kind.TEXT), Column("start", Kind.TIME), Column("hourly_kw", Kind.NUMBER)),
)

TABLES = (POSITIONS, RATING_TESTS, PRD_TRANSFERS, PEAK_LOADS, WINTER_PEAK_DAYS, WINTER_LOADS)
