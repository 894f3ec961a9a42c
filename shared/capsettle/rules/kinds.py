"""The codes in the `kind` columns of events, results and bill lines.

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
# What an amount arises from. A test has no amount of its own in the interval.
AmountKind = Literal["pai", "non_pai", "capacity"]
