"""Which of a registration's tests stands, for one seller in one zone (Attachment DD §11A(b)(C))."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from capsettle.rules.calendar import EASTERN, eastern_day

WIDE_FAILURE = Decimal("0.25")
_SEASONS = {**dict.fromkeys((6, 7, 8, 9, 10), "summer"), **dict.fromkeys((11, 12, 1, 2, 3), "winter")}
_MARCH_TO_MAY = (3, 5)


@dataclass(frozen=True)
class Attempt:
    """One registration's test on one day. MW are the seller's share."""

    registration: str
    affiliation: str | None
    start: datetime
    nominated_mw: Decimal
    failed: bool

    @property
    def day(self) -> date:
        return eastern_day(self.start)


def judge(attempts: Sequence[Attempt], *, is_prd: bool) -> dict[str, tuple[Attempt, list[str]]]:
    """By registration: the attempt that stands, and a note on each retest. Every later test is one."""
    standing: dict[str, Attempt] = {}
    retests: dict[date, dict[str, Attempt]] = defaultdict(dict)
    affiliates: dict[str | None, set[str]] = defaultdict(set)
    for attempt in sorted(attempts, key=lambda one: one.start):
        if standing.setdefault(attempt.registration, attempt) is not attempt:
            retests[attempt.day][attempt.registration] = attempt
        affiliates[attempt.affiliation].add(attempt.registration)
    failed_mw = sum(one.nominated_mw for one in standing.values() if one.failed)
    is_wide = failed_mw >= WIDE_FAILURE * sum(one.nominated_mw for one in standing.values())

    notes: dict[str, list[str]] = defaultdict(list)
    spent = False
    for day, retested in retests.items():
        before, counted = dict(standing), False
        for name, retest in retested.items():
            together = affiliates[retest.affiliation] if retest.affiliation else {name}
            if not any(before[one].failed for one in together):
                refusal: str | None = "it had passed"
            elif spent:
                refusal = "25% or more failed, which allows one retest"
            elif not together <= retested.keys():
                refusal = "its affiliates were not all retested"
            else:
                refusal = _mistimed(before[name], retest, is_wide=is_wide, is_prd=is_prd)
            if refusal is None:
                standing[name], counted = retest, True
            outcome = f"does not count: {refusal}" if refusal else f"replaces that of {before[name].day}"
            notes[name].append(f"the retest of {day} {outcome}")
        spent |= is_wide and counted
    return {name: (attempt, notes[name]) for name, attempt in standing.items()}


def _mistimed(test: Attempt, retest: Attempt, *, is_wide: bool, is_prd: bool) -> str | None:
    """After a wide failure PJM picks the time. PRD's own retests have no season (RAA Schedule 6.1 §L(ii))."""
    months = (test.day.month, retest.day.month)
    in_season = _SEASONS.get(months[0]) == _SEASONS.get(months[1]) or months == _MARCH_TO_MAY
    if not in_season and (is_wide or not is_prd):
        return "it is in another season"
    if not is_wide and test.start.astimezone(EASTERN).hour != retest.start.astimezone(EASTERN).hour:
        return "it is at another time of day"
    return None
