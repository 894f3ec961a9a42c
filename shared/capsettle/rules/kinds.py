"""The codes that rules branch on: kinds of event and amount, resource types, products, plans and methods.

They are plain strings under a `Literal` type. Polars gives a column built from `StrEnum` members its own Enum
type, and such a column can be neither joined to text nor stacked with it.
"""

from typing import Final, Literal

PAI: Final = "pai"  # inside a Performance Assessment Interval
NON_PAI: Final = "non_pai"  # dispatched outside one: a Non-PAI Event
TEST: Final = "test"  # dispatched for a test
DISPATCH: Final = "dispatch"  # a real dispatch as a whole, whose intervals are each PAI or NON_PAI
CAPACITY: Final = "capacity"  # an amount that accrues by the day, whatever the events

# What PJM called.
EventKind = Literal["pai", "dispatch", "test"]
# How a resource is assessed in one interval.
IntervalKind = Literal["pai", "non_pai", "test"]
# The kinds of interval that have charges and credits.
ChargedKind = Literal["pai", "non_pai"]

# A resource's `type`.
GENERATION: Final = "generation"
STORAGE: Final = "storage"
IMPORT: Final = "import"
DEMAND: Final = "demand"  # a Demand Resource
PRD: Final = "prd"  # Price Responsive Demand
EFFICIENCY: Final = "efficiency"  # an Energy Efficiency Resource
TRANSMISSION_UPGRADE: Final = "transmission_upgrade"
ResourceType = Literal[
    "generation", "storage", "import", "demand", "prd", "efficiency", "transmission_upgrade"
]

# A commitment's `product`. The first three are Capacity Performance; the two seasons also date a test.
ANNUAL: Final = "annual"
SUMMER: Final = "summer"
WINTER: Final = "winter"
BASE: Final = "base"  # Base Capacity
Product = Literal["annual", "summer", "winter", "base"]
Season = Literal["summer", "winter"]

# A commitment's `plan`.
RPM: Final = "rpm"  # sold in PJM's capacity auctions
FRR: Final = "frr"  # committed to a Fixed Resource Requirement plan, whose shortfalls are paid in money
FRR_PHYSICAL: Final = "frr_physical"  # the same, but shortfalls are made up with MW in the next year
Plan = Literal["rpm", "frr", "frr_physical"]

# A site's `method`: how its reduction is measured.
FSL: Final = "fsl"  # Firm Service Level: it comes down to a level
GLD: Final = "gld"  # Guaranteed Load Drop: it drops by an amount
MeasurementMethod = Literal["fsl", "gld"]

# A reading's `source`. It may also be blank, which ranks between the two.
UTILITY: Final = "utility"  # revenue-grade, and often weeks late
TELEMETRY: Final = "telemetry"  # a logger's, live
ReadingSource = Literal["utility", "telemetry"]
SOURCES_BY_RANK: Final[tuple[ReadingSource | None, ...]] = (UTILITY, None, TELEMETRY)  # highest first
