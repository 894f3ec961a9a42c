"""The input tables: the files of a case folder, and the rows that the services accept."""

from collections.abc import Mapping

import polars as pl

from capsettle.contracts import capacity_tables, further_tables
from capsettle.contracts.columns import Column, Kind, Table
from capsettle.rules.areas import AREAS, EVENT_AREAS
from capsettle.rules.case import Case
from capsettle.rules.kinds import NON_PAI, PAI

RESOURCE_TYPES = ("generation", "storage", "demand", "prd", "efficiency", "transmission_upgrade", "import")
LEAD_MINUTES = (30, 60, 120)
READING_MINUTES = (1, 5, 15, 30, 60)


def _amount(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.NUMBER, optional=optional, minimum=0)


def _amounts(*names: str) -> tuple[Column, ...]:
    return tuple(_amount(name, optional=True) for name in names)


_AREA = Column("area", Kind.AREA, choices=AREAS)
_EVENT_AREA = Column("area", Kind.AREA, choices=EVENT_AREAS)
_RESOURCE = Column("resource", Kind.TEXT)
_START = Column("start", Kind.TIME)
_OPEN_END = Column("end", Kind.TIME, optional=True)
_DAYS = (Column("first_day", Kind.DAY), Column("last_day", Kind.DAY))

PARAMETERS = Table(
    "parameters",
    owner="registry",
    key=("delivery_year", "area"),
    columns=(
        Column("delivery_year", Kind.DELIVERY_YEAR),
        _AREA,
        *_amounts("net_cone", "clearing_price", "winter_factor", "charge_rate"),
        *capacity_tables.PARAMETER_COLUMNS,
    ),
)
RESOURCES = Table(
    "resources",
    owner="registry",
    key=("resource",),
    columns=(
        _RESOURCE,
        Column("type", Kind.CHOICE, choices=RESOURCE_TYPES),
        _AREA,
        *_amounts("capacity_mw", "installed_mw", "approved_mw"),
        Column("in_service", Kind.DAY, optional=True),
        *capacity_tables.RESOURCE_COLUMNS,
    ),
)
COMMITMENTS = Table(
    "commitments",
    owner="registry",
    key=("resource", "seller", "first_day", "product"),
    many=True,
    columns=(
        _RESOURCE,
        Column("seller", Kind.TEXT),
        *_DAYS,
        _amount("owned_mw"),
        _amount("ucap_mw"),
        _amount("icap_mw", optional=True),
        further_tables.PRODUCT,
        *further_tables.COMMITMENT_COLUMNS,
        *capacity_tables.COMMITMENT_COLUMNS,
    ),
)
REGISTRATIONS = Table(
    "registrations",
    owner="registry",
    key=("registration",),
    many=True,
    columns=(
        Column("registration", Kind.TEXT),
        _RESOURCE,
        Column("meter", Kind.TEXT),
        Column("method", Kind.CHOICE, choices=("fsl", "gld")),
        _amount("plc_kw"),
        _amount("loss_factor"),
        _amount("summer_kw"),
        *_amounts("winter_peak_kw", "winter_kw"),
        Column("area", Kind.AREA, optional=True, choices=AREAS),
        Column("lead_minutes", Kind.INTEGER, optional=True, default=30, choices=LEAD_MINUTES),
        Column("first_day", Kind.DAY, optional=True),
        Column("last_day", Kind.DAY, optional=True),
        Column("pnode", Kind.TEXT, optional=True),
        Column("strike_price", Kind.NUMBER, optional=True),
        Column("automation_exception", Kind.FLAG, optional=True, default=False),
        Column("baseline", Kind.CHOICE, optional=True, choices=("cbl", "same_day")),
        *capacity_tables.REGISTRATION_COLUMNS,
    ),
)
OBLIGATIONS = Table(
    "obligations",
    owner="registry",
    key=("lse", "area", "first_day"),
    many=True,
    columns=(Column("lse", Kind.TEXT), _AREA, *_DAYS, _amount("ucap_mw")),
)
PUBLISHED = Table(
    "published",
    owner="registry",
    key=("start", "kind"),
    columns=(
        _START,
        Column("kind", Kind.CHOICE, choices=(PAI, NON_PAI)),
        Column("balancing_ratio", Kind.NUMBER, optional=True, minimum=0, maximum=1),
        _amount("credit_rate", optional=True),
    ),
)
ACTIONS = Table(
    "actions",
    owner="emergency",
    key=("action", "area", "start"),
    many=True,
    columns=(Column("action", Kind.TEXT), _EVENT_AREA, _START, _OPEN_END),
)
DISPATCHES = Table(
    "dispatches",
    owner="emergency",
    key=("area", "lead_minutes", "registration", "start"),
    many=True,
    columns=(
        _EVENT_AREA,
        Column("lead_minutes", Kind.INTEGER, optional=True, choices=LEAD_MINUTES),
        _START,
        _OPEN_END,
        Column("registration", Kind.TEXT, optional=True),
        *capacity_tables.DISPATCH_COLUMNS,
    ),
)
READINGS = Table(
    "readings",
    owner="metering",
    key=("meter", "start", "minutes"),
    columns=(
        Column("meter", Kind.TEXT),
        _START,
        Column("minutes", Kind.INTEGER, choices=READING_MINUTES),
        # The column must be there, but a blank is a missing reading rather than an error.
        Column("kw", Kind.NUMBER),
        Column("comparison_kw", Kind.NUMBER, optional=True),
        # Left blank, a case folder takes it as 1 and the metering service numbers it on acceptance.
        Column("version", Kind.INTEGER, optional=True, minimum=0),
        Column("received", Kind.TIME, optional=True),
        Column("estimated", Kind.FLAG, optional=True, default=False),
    ),
)
OPERATIONS = Table(
    "operations",
    owner="metering",
    key=("resource", "start"),
    columns=(
        _RESOURCE,
        _START,
        Column("end", Kind.TIME),
        *_amounts("planned_outage_mw", "forced_outage_mw", "emergency_max_mw"),
        Column("scheduled_mw", Kind.NUMBER, optional=True),
        Column("scheduled_bonus_mw", Kind.NUMBER, optional=True),
        _amount("reserve_mw", optional=True),
        Column("offer_valid", Kind.FLAG, optional=True, default=True),
    ),
)
PRICES = Table(
    "prices",
    owner="metering",
    key=("pnode", "start"),
    columns=(Column("pnode", Kind.TEXT), _START, Column("lmp", Kind.NUMBER)),
)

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
        *capacity_tables.TABLES,
        *further_tables.TABLES,
    )
}


def case_of(frames: Mapping[str, pl.DataFrame]) -> Case:
    """A case from the tables at hand; the others are empty."""
    tables = {name: frames[name] if name in frames else table.empty() for name, table in TABLES.items()}
    return Case(**tables, rules_year=None)
