"""The input tables: the files of a case folder, and the rows that the services accept.

Each declaration gives its table a reader, routes, storage, privacy and recalculation. To add one, declare it
here, list it in `TABLES`, and give `rules.case.Case` a field of its name.
"""

from collections.abc import Mapping

import polars as pl

from capsettle.contracts.columns import Column, Kind, Stage, Table, Writers
from capsettle.contracts.periods import (
    Always,
    Days,
    DaysCarriedForward,
    DeliveryYear,
    Interval,
    LaterDeliveryYears,
    Month,
    OneDay,
    RatedDays,
    TimeSpan,
)
from capsettle.contracts.visibility import Everyone, NamedIn, SellersOf
from capsettle.rules.areas import AREAS, EVENT_AREAS
from capsettle.rules.case import Case
from capsettle.rules.kinds import NON_PAI, PAI, TELEMETRY, TEST, UTILITY
from capsettle.rules.portfolio.registrations import registrations_in_force
from capsettle.rules.tariff import MOST_INSTALMENTS

RESOURCE_TYPES = ("generation", "storage", "demand", "prd", "efficiency", "transmission_upgrade", "import")
LEAD_MINUTES = (30, 60, 120)
READING_MINUTES = (1, 5, 15, 30, 60)

# For inputs of the daily charges. Far above any real figure, and low enough that a year of MW × price fits
# the decimal type.
_MAX_MW = 10**6
_MAX_DOLLARS_PER_MW_DAY = 10**4
_MAX_FACTOR = 2  # catches a percentage written as 92


def _text(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.TEXT, optional=optional)


def _amount(name: str, *, optional: bool = False, maximum: int | None = None) -> Column:
    return Column(name, Kind.NUMBER, optional=optional, minimum=0, maximum=maximum)


def _optional_amounts(*names: str, maximum: int | None = None) -> tuple[Column, ...]:
    return tuple(_amount(name, optional=True, maximum=maximum) for name in names)


def _optional_choice(name: str, *choices: str, default: str | None = None) -> Column:
    return Column(name, Kind.CHOICE, optional=True, default=default, choices=choices)


_AREA = Column("area", Kind.AREA, choices=AREAS)
_EVENT_AREA = Column("area", Kind.AREA, choices=EVENT_AREAS)
_RESOURCE, _SELLER = _text("resource"), _text("seller")
_START = Column("start", Kind.TIME)
_OPEN_END = Column("end", Kind.TIME, optional=True)
_DAYS = (Column("first_day", Kind.DAY), Column("last_day", Kind.DAY))
_PRODUCT = _optional_choice("product", "annual", "summer", "winter", "base", default="annual")
_PLAN = _optional_choice("plan", "rpm", "frr", "frr_physical", default="rpm")
_AUCTION = _optional_choice("auction", "base_residual", "third_incremental")

# What PJM publishes.

PARAMETERS = Table(
    "parameters",
    owner="registry",
    key=("delivery_year", "area"),
    affects=(Stage.MEASURE, Stage.PRICE, Stage.CAPACITY),
    period=DeliveryYear("delivery_year"),
    visible_to=Everyone(),
    writable_by=Writers.OPERATOR,
    columns=(
        Column("delivery_year", Kind.DELIVERY_YEAR),
        _AREA,
        *_optional_amounts("net_cone", "clearing_price", "winter_factor", "charge_rate"),
        *_optional_amounts(
            "forecast_pool_requirement", "elcc_rating", "zonal_scaling_factor", maximum=_MAX_FACTOR
        ),
        *_optional_amounts("zonal_capacity_price", "third_auction_price", maximum=_MAX_DOLLARS_PER_MW_DAY),
        _amount("zonal_peak_load_mw", optional=True, maximum=_MAX_MW),
    ),
)
PUBLISHED = Table(
    "published",
    owner="registry",
    key=("start", "kind"),
    affects=(Stage.ASSESS, Stage.PRICE),
    period=Interval(),
    visible_to=Everyone(),
    writable_by=Writers.OPERATOR,
    columns=(
        _START,
        Column("kind", Kind.CHOICE, choices=(PAI, NON_PAI)),
        _amount("balancing_ratio", optional=True, maximum=1),
        _amount("credit_rate", optional=True),
    ),
)
PRICES = Table(
    "prices",
    owner="metering",
    key=("pnode", "start"),
    affects=(Stage.MEASURE,),
    period=Interval(),
    visible_to=Everyone(),
    writable_by=Writers.OPERATOR,
    columns=(_text("pnode"), _START, Column("lmp", Kind.NUMBER)),
)
WINTER_PEAK_DAYS = Table(
    "winter_peak_days",
    owner="registry",
    key=("peak_day",),
    affects=(Stage.MEASURE, Stage.CAPACITY),
    period=LaterDeliveryYears("peak_day"),
    visible_to=Everyone(),
    writable_by=Writers.OPERATOR,
    columns=(Column("peak_day", Kind.DAY),),
)

# Events.

ACTIONS = Table(
    "actions",
    owner="emergency",
    key=("action", "area", "start"),
    many=True,
    affects=(Stage.EVENTS,),
    period=TimeSpan(),
    visible_to=Everyone(),
    writable_by=Writers.OPERATOR,
    columns=(_text("action"), _EVENT_AREA, _START, _OPEN_END),
)
DISPATCHES = Table(
    "dispatches",
    owner="emergency",
    key=("area", "lead_minutes", "registration", "start"),
    many=True,
    affects=(Stage.EVENTS,),
    period=TimeSpan(),
    visible_to=SellersOf("registration", public_if_blank=True),
    writable_by=Writers.OPERATOR,
    columns=(
        _EVENT_AREA,
        Column("lead_minutes", Kind.INTEGER, optional=True, choices=LEAD_MINUTES),
        _START,
        _OPEN_END,
        _text("registration", optional=True),
        _optional_choice("kind", "event", TEST),
    ),
)

# Resources, and who has committed them.

RESOURCES = Table(
    "resources",
    owner="registry",
    key=("resource",),
    affects=(Stage.METERING, Stage.MEASURE, Stage.ASSESS, Stage.PRICE, Stage.CAPACITY),
    period=Always(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        Column("type", Kind.CHOICE, choices=RESOURCE_TYPES),
        _AREA,
        *_optional_amounts("capacity_mw", "installed_mw", "approved_mw"),
        Column("in_service", Kind.DAY, optional=True),
        Column("status_removed", Kind.DAY, optional=True),
    ),
)
COMMITMENTS = Table(
    "commitments",
    owner="registry",
    key=("resource", "seller", "first_day", "product"),
    many=True,
    affects=(Stage.METERING, Stage.MEASURE, Stage.ASSESS, Stage.PRICE, Stage.CAPACITY),
    period=DaysCarriedForward(),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _SELLER,
        *_DAYS,
        _amount("owned_mw"),
        _amount("ucap_mw"),
        _amount("icap_mw", optional=True),
        _PRODUCT,
        _PLAN,
        _text("aggregate", optional=True),
        _amount("clearing_price", optional=True, maximum=_MAX_DOLLARS_PER_MW_DAY),
        _amount("cleared_mw", optional=True, maximum=_MAX_MW),
        _AUCTION,
    ),
)
POSITIONS = Table(
    "positions",
    owner="registry",
    key=("resource", "seller", "first_day"),
    affects=(Stage.PRICE, Stage.CAPACITY),
    period=Days(),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _SELLER,
        *_DAYS,
        _amount("ucap_mw", maximum=_MAX_MW),
        _optional_choice("cause", "accreditation", "derating", "delay", "retirement", "other"),
    ),
)
REPLACEMENTS = Table(
    "replacements",
    owner="registry",
    key=("resource", "seller", "replacement", "first_day"),
    many=True,
    affects=(Stage.ASSESS, Stage.PRICE, Stage.CAPACITY),
    period=DaysCarriedForward(),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _SELLER,
        _text("replacement", optional=True),
        *_DAYS,
        _amount("ucap_mw"),
        *_optional_amounts("icap_mw", "replacement_icap_mw"),
        _PRODUCT,
        _PLAN,
        Column("requested", Kind.DAY, optional=True),
        Column("approved", Kind.FLAG, optional=True),
    ),
)
PRD_TRANSFERS = Table(
    "prd_transfers",
    owner="registry",
    key=("resource", "seller", "to_resource", "buyer", "first_day"),
    many=True,
    affects=(Stage.ASSESS, Stage.PRICE, Stage.CAPACITY),
    period=DaysCarriedForward(),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _SELLER,
        _text("to_resource"),
        _text("buyer"),
        *_DAYS,
        _amount("icap_mw", maximum=_MAX_MW),
        _AUCTION,
    ),
)
AUCTION_SALES = Table(
    "auction_sales",
    owner="registry",
    key=("resource", "seller", "buyer", "first_day"),
    many=True,
    affects=(Stage.PRICE,),
    period=Days(),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(_RESOURCE, _SELLER, _text("buyer"), *_DAYS, _amount("ucap_mw")),
)

# The sites of Demand Resources and PRD.

REGISTRATIONS = Table(
    "registrations",
    owner="registry",
    key=("registration",),
    many=True,
    row_key=("meter",),
    yearly=True,
    affects=(Stage.METERING, Stage.MEASURE, Stage.CAPACITY),
    period=Days(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(
        _text("registration"),
        _RESOURCE,
        _text("meter"),
        Column("method", Kind.CHOICE, choices=("fsl", "gld")),
        _amount("plc_kw"),
        _amount("loss_factor"),
        _amount("summer_kw"),
        *_optional_amounts("winter_peak_kw", "winter_kw"),
        Column("area", Kind.AREA, optional=True, choices=AREAS),
        Column("lead_minutes", Kind.INTEGER, optional=True, default=30, choices=LEAD_MINUTES),
        Column("first_day", Kind.DAY, optional=True),
        Column("last_day", Kind.DAY, optional=True),
        _text("pnode", optional=True),
        Column("strike_price", Kind.NUMBER, optional=True),
        Column("automation_exception", Kind.FLAG, optional=True, default=False),
        _optional_choice("baseline", "cbl", "same_day"),
        _text("affiliation", optional=True),
    ),
)
SUBSTITUTIONS = Table(
    "substitutions",
    owner="registry",
    key=("substitution", "day"),
    many=True,
    row_key=("registration",),
    affects=(Stage.METERING, Stage.MEASURE),
    period=OneDay("day"),
    visible_to=SellersOf("registration"),
    writable_by=Writers.OPERATOR,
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
    affects=(Stage.MEASURE,),
    period=Days(),
    visible_to=SellersOf("registration"),
    writable_by=Writers.OPERATOR,
    columns=(
        _text("registration"),
        *_DAYS,
        _optional_choice("reason", "site", "dispatch_system", default="site"),
        Column("cancelled", Kind.TIME, optional=True),
    ),
)
WINTER_LOADS = Table(
    "winter_loads",
    owner="registry",
    key=("meter", "start"),
    affects=(Stage.MEASURE, Stage.CAPACITY),
    period=LaterDeliveryYears("start", is_time=True),
    visible_to=SellersOf("meter"),
    writable_by=Writers.OPERATOR,
    columns=(_text("meter"), _START, Column("hourly_kw", Kind.NUMBER)),
)

# Generators.

UNITS = Table(
    "units",
    owner="registry",
    key=("unit",),
    many=True,
    affects=(Stage.METERING, Stage.MEASURE, Stage.ASSESS),
    period=Always(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(_text("unit"), _RESOURCE),
)
SCHEDULES = Table(
    "schedules",
    owner="registry",
    key=("resource", "schedule", "first_day"),
    affects=(Stage.ASSESS,),
    period=Days(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _text("schedule"),
        *_DAYS,
        Column("basis", Kind.CHOICE, choices=("cost", "price", "parameter_limited")),
        Column("segments", Kind.INTEGER, minimum=0),
        Column("available", Kind.FLAG, optional=True, default=True),
        Column("economic_min_mw", Kind.NUMBER, optional=True),
        *_optional_amounts("economic_max_mw", "emergency_max_mw"),
    ),
)
OPERATIONS = Table(
    "operations",
    owner="metering",
    key=("resource", "start"),
    affects=(Stage.ASSESS,),
    period=TimeSpan(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        _START,
        Column("end", Kind.TIME),
        *_optional_amounts("planned_outage_mw", "forced_outage_mw", "emergency_max_mw"),
        Column("scheduled_mw", Kind.NUMBER, optional=True),
        Column("scheduled_bonus_mw", Kind.NUMBER, optional=True),
        _amount("reserve_mw", optional=True),
        Column("offer_valid", Kind.FLAG, optional=True, default=True),
    ),
)
RATING_TESTS = Table(
    "rating_tests",
    owner="registry",
    key=("resource", "day", "season"),
    affects=(Stage.CAPACITY,),
    period=RatedDays(),
    visible_to=SellersOf("resource"),
    writable_by=Writers.OPERATOR,
    columns=(
        _RESOURCE,
        Column("day", Kind.DAY),
        Column("season", Kind.CHOICE, choices=("summer", "winter")),
        _amount("tested_mw", maximum=_MAX_MW),
        _amount("ucap_factor", maximum=1),
        *_optional_amounts("outage_mw", "rating_mw", maximum=_MAX_MW),
    ),
)

# Meter data.

READINGS = Table(
    "readings",
    owner="metering",
    key=("meter", "start", "minutes"),
    keyed_apart=("source", TELEMETRY),
    affects=(Stage.METERING, Stage.MEASURE),
    period=Interval(),
    visible_to=SellersOf("meter"),
    writable_by=Writers.OPERATOR_AND_METER_OWNERS,
    columns=(
        _text("meter"),
        _START,
        Column("minutes", Kind.INTEGER, choices=READING_MINUTES),
        # The column must be there, but a blank is a missing reading rather than an error.
        Column("kw", Kind.NUMBER),
        Column("comparison_kw", Kind.NUMBER, optional=True),
        # Left blank, a case folder takes it as 1 and the metering service numbers it on acceptance.
        Column("version", Kind.INTEGER, optional=True, minimum=0),
        Column("received", Kind.TIME, optional=True),
        Column("estimated", Kind.FLAG, optional=True, default=False),
        _optional_choice("source", UTILITY, TELEMETRY),
    ),
)

# Load.

OBLIGATIONS = Table(
    "obligations",
    owner="registry",
    key=("lse", "area", "first_day"),
    many=True,
    affects=(Stage.PRICE, Stage.CAPACITY),
    period=Days(),
    visible_to=NamedIn("lse"),
    writable_by=Writers.OPERATOR,
    columns=(_text("lse"), _AREA, *_DAYS, _amount("ucap_mw")),
)
PEAK_LOADS = Table(
    "peak_loads",
    owner="registry",
    key=("lse", "area", "first_day"),
    affects=(Stage.PRICE, Stage.CAPACITY),
    period=Days(),
    visible_to=NamedIn("lse"),
    writable_by=Writers.OPERATOR,
    columns=(
        _text("lse"),
        _AREA,
        *_DAYS,
        _amount("peak_load_mw", maximum=_MAX_MW),
        _amount("daily_scaling_factor", optional=True, maximum=_MAX_FACTOR),
    ),
)

# Payment.

COLLECTIONS = Table(
    "collections",
    owner="registry",
    key=("event_month", "seller"),
    affects=(Stage.PRICE,),
    period=Month("event_month"),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(_text("event_month"), _text("seller", optional=True), _amount("collected_share", maximum=1)),
)
INSTALMENTS = Table(
    "instalments",
    owner="registry",
    key=("event_month", "seller"),
    affects=(Stage.BILLING,),
    period=Month("event_month"),
    visible_to=NamedIn("seller"),
    writable_by=Writers.OPERATOR,
    columns=(
        _text("event_month"),
        _text("seller", optional=True),
        Column("bills", Kind.INTEGER, minimum=1, maximum=MOST_INSTALMENTS),
        _amount("interest_rate", optional=True, maximum=1),
    ),
)

# Files are read and submitted, and their findings reported, in this order.
TABLES = {
    table.name: table
    for table in (
        PARAMETERS,
        RESOURCES,
        COMMITMENTS,
        REGISTRATIONS,
        OBLIGATIONS,
        PUBLISHED,
        ACTIONS,
        DISPATCHES,
        READINGS,
        OPERATIONS,
        PRICES,
        POSITIONS,
        RATING_TESTS,
        PRD_TRANSFERS,
        PEAK_LOADS,
        WINTER_PEAK_DAYS,
        WINTER_LOADS,
        REPLACEMENTS,
        SUBSTITUTIONS,
        MAINTENANCE_OUTAGES,
        UNITS,
        SCHEDULES,
        AUCTION_SALES,
        COLLECTIONS,
        INSTALMENTS,
    )
}


def case_of(frames: Mapping[str, pl.DataFrame]) -> Case:
    """A case from the tables at hand; the others are empty. Registrations get their days in force."""
    tables = {name: frames[name] if name in frames else table.empty() for name, table in TABLES.items()}
    tables[REGISTRATIONS.name] = registrations_in_force(tables[REGISTRATIONS.name])
    return Case(**tables, rules_year=None)
