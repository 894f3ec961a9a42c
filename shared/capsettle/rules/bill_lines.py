"""Every line that can be on a bill, each defined once.

To add a charge, define it here and write its rule: see `capacity/rule.py` if it accrues by the day, or
`price/rule.py` if it arises in an interval. Bills, statements, the ledger, reconciliation and explanations
follow from the groups further down, which are all computed from the definitions.
"""

import importlib
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Final, Generic, Literal, TypeVar

from capsettle.rules.kinds import NON_PAI, PAI, ChargedKind

if TYPE_CHECKING:  # `capsettle --help` names a line, and should not wait for Polars to load
    import polars as pl

Side = Literal["charge", "credit"]
CHARGE: Final = "charge"  # the participant pays
CREDIT: Final = "credit"  # the participant is paid


class Pool(Enum):
    """Where a charge's money goes, or a credit's comes from."""

    PAI = auto()  # one PAI's charges, paid to its Bonus MW
    NON_PAI = auto()  # one Non-PAI interval's charges, paid to its Bonus MW and then to LSEs
    INTEREST = auto()  # a month's interest on instalments, paid to those who earned its bonus
    LSES = auto()  # one day's charges on one line, paid to LSEs by their UCAP obligation
    SELLERS = auto()  # one day's charges on one line, paid to sellers by their net auction revenue
    ANY = auto()  # what is left over in any of the pools above
    NONE = auto()  # PJM sets zonal prices so that these lines roughly cancel; nothing here makes them


class Purpose(Enum):
    """What an amount is for, where another rule depends on that."""

    PERFORMANCE = auto()  # an interval's shortfall or Bonus MW; the charges fall under the stop-loss
    UCAP_SHORTAGE = auto()  # committed UCAP that is not there; reduced by performance charges (DD §8.2)
    PRD_SHORTAGE = auto()  # committed PRD that is not registered
    PENALTY = auto()  # any other failure to do what was committed
    INTEREST = auto()  # paying a charge later than usual
    SHARE = auto()  # a share of what others were charged
    CAPACITY = auto()  # capacity itself, bought or sold


@dataclass(frozen=True)
class Schedule:
    """When an amount is billed."""

    # A daily amount is billed in its own month. Any other is first billed three months later (DD §10A(j)).
    is_daily: bool
    # In equal instalments, on the bills that are left of the Delivery Year.
    is_spread: bool
    # For a daily amount that waits until the Delivery Year has ended: the calendar month of its bill.
    month_after_year: int | None


INSTALMENTS_THROUGH_MAY = Schedule(is_daily=False, is_spread=True, month_after_year=None)
THREE_MONTHS_LATER = Schedule(is_daily=False, is_spread=False, month_after_year=None)
SAME_MONTH = Schedule(is_daily=True, is_spread=False, month_after_year=None)  # PJM bills these weekly
JUNE_AFTER_THE_YEAR = Schedule(is_daily=True, is_spread=False, month_after_year=6)
AUGUST_AFTER_THE_YEAR = Schedule(is_daily=True, is_spread=False, month_after_year=8)


@dataclass(frozen=True, kw_only=True)
class BillLine:
    code: str  # stored in the ledger and printed in results, so it never changes
    label: str
    side: Side
    purpose: Purpose
    pool: Pool
    schedule: Schedule
    section: str


class UndefinedLineError(LookupError):
    def __init__(self, code: str | None) -> None:
        super().__init__(f"{code!r} is not a bill line; each one is defined in rules/bill_lines.py")


_BY_CODE: dict[str, BillLine] = {}


def _define(line: BillLine) -> BillLine:
    if line.code in _BY_CODE:
        raise ValueError(f"the bill line {line.code!r} is defined twice")
    _BY_CODE[line.code] = line
    return line


# Amounts that arise in an interval.

NON_PERFORMANCE = _define(
    BillLine(
        code="non_performance_charge",
        label="Non-Performance Charge",
        side=CHARGE,
        purpose=Purpose.PERFORMANCE,
        pool=Pool.PAI,
        schedule=INSTALMENTS_THROUGH_MAY,
        section="Attachment DD §10A(e)",
    )
)
BONUS_CREDIT = _define(
    BillLine(
        code="bonus_performance_credit",
        label="Bonus Performance Credit",
        side=CREDIT,
        purpose=Purpose.PERFORMANCE,
        pool=Pool.PAI,
        schedule=INSTALMENTS_THROUGH_MAY,
        section="Attachment DD §10A(g)",
    )
)
NON_CURTAILMENT = _define(
    BillLine(
        code="non_curtailment_charge",
        label="Non-Curtailment Charge",
        side=CHARGE,
        purpose=Purpose.PERFORMANCE,
        pool=Pool.NON_PAI,
        schedule=THREE_MONTHS_LATER,
        section="Attachment DD §10B(b)",
    )
)
NON_CURTAILMENT_CREDIT = _define(
    BillLine(
        code="non_curtailment_credit",
        label="Non-Curtailment Credit",
        side=CREDIT,
        purpose=Purpose.PERFORMANCE,
        pool=Pool.NON_PAI,
        schedule=THREE_MONTHS_LATER,
        section="Attachment DD §10B(c)",
    )
)
LSE_NON_CURTAILMENT_CREDIT = _define(
    BillLine(
        code="lse_non_curtailment_credit",
        label="LSE Non-Curtailment Credit",
        side=CREDIT,
        purpose=Purpose.SHARE,
        pool=Pool.NON_PAI,
        schedule=THREE_MONTHS_LATER,
        section="Attachment DD §10B(c)",
    )
)

# Money that reaches no participant. It is credited to these lines, so that each pool balances.

UNALLOCATED = _define(
    BillLine(
        code="unallocated",
        label="Unallocated",
        side=CREDIT,
        purpose=Purpose.SHARE,
        pool=Pool.ANY,
        schedule=THREE_MONTHS_LATER,
        section="Attachment DD §10A(g), §10B(c)",
    )
)
UNCOLLECTED = _define(
    BillLine(
        code="uncollected",
        label="Uncollected",
        side=CREDIT,
        purpose=Purpose.SHARE,
        pool=Pool.ANY,
        schedule=THREE_MONTHS_LATER,
        section="Attachment DD §10A(g), §10B(c)",
    )
)

# Interest, where a seller elects more instalments than usual. It is spread over the elected bills.

INTEREST = _define(
    BillLine(
        code="non_performance_interest",
        label="Non-Performance Interest",
        side=CHARGE,
        purpose=Purpose.INTEREST,
        pool=Pool.INTEREST,
        schedule=INSTALMENTS_THROUGH_MAY,
        section="Attachment DD §10A(j)",
    )
)
INTEREST_CREDIT = _define(
    BillLine(
        code="bonus_interest_credit",
        label="Bonus Interest Credit",
        side=CREDIT,
        purpose=Purpose.INTEREST,
        pool=Pool.INTEREST,
        schedule=INSTALMENTS_THROUGH_MAY,
        section="Attachment DD §10A(j)",
    )
)

# Amounts that accrue by the day.

RELIABILITY = _define(
    BillLine(
        code="locational_reliability_charge",
        label="Locational Reliability Charge",
        side=CHARGE,
        purpose=Purpose.CAPACITY,
        pool=Pool.NONE,
        schedule=SAME_MONTH,
        section="Manual 18 §7.5, §9.2.1",
    )
)
AUCTION_CREDIT = _define(
    BillLine(
        code="auction_credit",
        label="Auction Credit",
        side=CREDIT,
        purpose=Purpose.CAPACITY,
        pool=Pool.NONE,
        schedule=SAME_MONTH,
        section="Manual 18 §9.3.1",
    )
)
PRD_CREDIT = _define(
    BillLine(
        code="prd_credit",
        label="PRD Credit",
        side=CREDIT,
        purpose=Purpose.CAPACITY,
        pool=Pool.NONE,
        schedule=SAME_MONTH,
        section="RAA Schedule 6.1 §G; Manual 18 §9.4.4",
    )
)
DEFICIENCY = _define(
    BillLine(
        code="capacity_deficiency_charge",
        label="Capacity Deficiency Charge",
        side=CHARGE,
        purpose=Purpose.UCAP_SHORTAGE,
        pool=Pool.LSES,
        schedule=SAME_MONTH,
        section="Attachment DD §8.2; Manual 18 §9.1.3",
    )
)
UPGRADE_DELAY = _define(
    BillLine(
        code="transmission_upgrade_delay_charge",
        label="Transmission Upgrade Delay Charge",
        side=CHARGE,
        purpose=Purpose.UCAP_SHORTAGE,
        pool=Pool.LSES,
        schedule=SAME_MONTH,
        section="Manual 18 §8.2.4, §9.1.4",
    )
)
RATING_TEST = _define(
    BillLine(
        code="rating_test_failure_charge",
        label="Rating Test Failure Charge",
        side=CHARGE,
        purpose=Purpose.UCAP_SHORTAGE,
        pool=Pool.LSES,
        schedule=JUNE_AFTER_THE_YEAR,
        section="Manual 18 §8.5, §9.1.5",
    )
)
DEMAND_TEST = _define(
    BillLine(
        code="demand_test_failure_charge",
        label="Demand Test Failure Charge",
        side=CHARGE,
        purpose=Purpose.PENALTY,
        pool=Pool.LSES,
        schedule=AUGUST_AFTER_THE_YEAR,
        section="Attachment DD §11A(c), (d); Manual 18 §8.7, §9.1.6",
    )
)
PRD_COMPLIANCE = _define(
    BillLine(
        code="prd_compliance_charge",
        label="PRD Compliance Charge",
        side=CHARGE,
        purpose=Purpose.PRD_SHORTAGE,
        pool=Pool.SELLERS,
        schedule=SAME_MONTH,
        section="RAA Schedule 6.1 §I; Manual 18 §9.4.1",
    )
)
PRD_TEST = _define(
    BillLine(
        code="prd_test_failure_charge",
        label="PRD Test Failure Charge",
        side=CHARGE,
        purpose=Purpose.PENALTY,
        pool=Pool.SELLERS,
        schedule=AUGUST_AFTER_THE_YEAR,
        section="RAA Schedule 6.1 §L; Manual 18 §9.4.3",
    )
)

# Everything below is derived from the definitions above.


def _select(is_wanted: Callable[[BillLine], bool]) -> tuple[BillLine, ...]:
    return tuple(filter(is_wanted, _BY_CODE.values()))


def _codes(is_wanted: Callable[[BillLine], bool]) -> tuple[str, ...]:
    return tuple(line.code for line in _select(is_wanted))


def _credit_of(penalty: BillLine) -> BillLine:
    """The line on which others receive a daily penalty, on the same bill."""
    code = f"{penalty.code.removesuffix('_charge')}_credit"
    label = f"{penalty.label.removesuffix(' Charge')} Credit"
    if penalty.pool == Pool.LSES:
        code, label, section = f"lse_{code}", f"LSE {label}", "Manual 18 §9.1.7"
    else:
        section = "RAA Schedule 6.1 §M"
    return replace(penalty, code=code, label=label, side=CREDIT, purpose=Purpose.SHARE, section=section)


def _unallocated_form(penalty: BillLine) -> BillLine:
    """A penalty that no one receives keeps its own name, and so its bill month, until it is billed."""
    return replace(
        _credit_of(penalty),
        code=f"{UNALLOCATED.code}_{penalty.code}",
        label=f"{UNALLOCATED.label} {penalty.label}",
    )


# The lines that have a rule of their own in `capacity/`, in the order in which the rules run.
DAILY_RULE_LINES = _select(lambda line: line.schedule.is_daily)
DAILY_PENALTIES = _select(lambda line: line.side == CHARGE and line.pool in (Pool.LSES, Pool.SELLERS))
CREDIT_OF = {penalty: _define(_credit_of(penalty)) for penalty in DAILY_PENALTIES}
UNALLOCATED_OF = {penalty: _define(_unallocated_form(penalty)) for penalty in DAILY_PENALTIES}
# The code that a line has on the bill, where that is not its own.
BILLED_AS = {line.code: UNALLOCATED.code for line in UNALLOCATED_OF.values()}

ALL_LINES = tuple(_BY_CODE.values())

KIND_OF_POOL: dict[Pool, ChargedKind] = {Pool.PAI: PAI, Pool.NON_PAI: NON_PAI}
# The lines that have a rule of their own in `price/`.
INTERVAL_CHARGES = _select(lambda line: line.side == CHARGE and line.pool in KIND_OF_POOL)
# By kind of interval and side: the line of a performance row's `charge_cents` and of its `credit_cents`.
PERFORMANCE_LINES: dict[ChargedKind, dict[Side, BillLine]] = {
    kind: {line.side: line for line in ALL_LINES if line.pool == pool and line.purpose == Purpose.PERFORMANCE}
    for pool, kind in KIND_OF_POOL.items()
}
# The kind of interval, for each line that is billed by resource and interval.
KIND_OF_LINE = {
    line.code: KIND_OF_POOL[line.pool]
    for line in ALL_LINES
    if line.pool in KIND_OF_POOL and line.purpose != Purpose.SHARE
}
MONTH_AFTER_YEAR = {line.code: month for line in ALL_LINES if (month := line.schedule.month_after_year)}

# Groups of codes, to test a frame's `line` column against.
CHARGE_LINES = _codes(lambda line: line.side == CHARGE)
PARTICIPANT_LINES = _codes(lambda line: line.pool != Pool.ANY and line.code not in BILLED_AS)
PARTICIPANT_CREDIT_LINES = _codes(lambda line: line.side == CREDIT and line.code in PARTICIPANT_LINES)
DAILY_LINES = _codes(lambda line: line.schedule.is_daily)
SPREAD_LINES = _codes(lambda line: line.schedule.is_spread)
UNPOOLED_LINES = _codes(lambda line: line.pool == Pool.NONE)
INTEREST_LINES = _codes(lambda line: line.purpose == Purpose.INTEREST)
REVENUE_LINES = _codes(lambda line: line.side == CREDIT and line.purpose == Purpose.CAPACITY)
PENALTY_LINES = _codes(lambda line: line.side == CHARGE and line.purpose != Purpose.CAPACITY)
PERFORMANCE_CHARGE_LINES = _codes(lambda line: line.side == CHARGE and line.purpose == Purpose.PERFORMANCE)
UCAP_SHORTAGE_LINES = _codes(lambda line: line.purpose == Purpose.UCAP_SHORTAGE)
SHORTAGE_LINES = _codes(lambda line: line.purpose in (Purpose.UCAP_SHORTAGE, Purpose.PRD_SHORTAGE))


def bill_line(code: str) -> BillLine:
    if code not in _BY_CODE:
        raise UndefinedLineError(code)
    return _BY_CODE[code]


def require_defined(rows: "pl.DataFrame") -> None:
    """Raise `UndefinedLineError` unless every row's `line` is defined."""
    for code in rows["line"].unique().sort():
        bill_line(code)


def is_charge(rows: "pl.DataFrame") -> "pl.Expr":
    """True where these rows' `line` is a charge, and false where it is a credit. Anything else is refused."""
    import polars as pl

    require_defined(rows)
    return pl.col("line").is_in(CHARGE_LINES)


def label(name: str) -> str:
    """A line's label. Any other name, such as one from PJM's sheet, is only capitalised."""
    if name in _BY_CODE:
        return _BY_CODE[name].label
    words = (word.upper() if word in ("lse", "prd") else word.capitalize() for word in name.split("_"))
    return " ".join(words).replace("Non ", "Non-")


Rule = TypeVar("Rule")


class RuleRegistry(Generic[Rule]):
    """The rule of each of some lines. A rule registers itself, so there is no list of them to keep."""

    def __init__(self, package: str, lines: Sequence[BillLine]) -> None:
        self._package, self._lines = package, lines
        self._rules: dict[BillLine, Rule] = {}

    def register(self, line: BillLine) -> Callable[[Rule], Rule]:
        def add(rule: Rule) -> Rule:
            if line not in self._lines:
                raise ValueError(f"by its pool and schedule, {line.code!r} has no rule in {self._package}")
            if line in self._rules:
                raise ValueError(f"{line.code!r} has two rules")
            self._rules[line] = rule
            return rule

        return add

    def load(self) -> dict[BillLine, Rule]:
        """Import the package's modules, and return the rules in the order of their lines' definitions."""
        folders = importlib.import_module(self._package).__path__
        for module in pkgutil.walk_packages(folders, f"{self._package}."):
            importlib.import_module(module.name)
        if missing := [line.code for line in self._lines if line not in self._rules]:
            raise LookupError(f"{self._package} has no rule for {', '.join(missing)}")
        return {line: self._rules[line] for line in self._lines}
