"""An event's life, from its declaration to its final day. A load of 2,000 kW is 1 MW short."""

from datetime import timedelta

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from tests.support.provider import CENTS_PER_MW


def test_an_event_can_be_extended_cut_short_and_cancelled(csp):
    csp.register().report(2000, count=24)
    billed = []
    # 15:00 to 15:20 is under 30 minutes of its clock hour, so it is not measured.
    for end in ("15:00", "16:00", "15:20"):
        csp.dispatch(end=end)
        billed.append(csp.billed_cents() / CENTS_PER_MW)
    assert billed == [12, 24, 12]

    csp.operator.withdraw("dispatches", csp.dispatch_file("14:00", "15:20"))
    assert csp.performance().is_empty()
    assert csp.rows("/v1/ledger/balances", participant=csp.name).is_empty()
    # The entries depend on whether the readings or their declaration reached assessment first.
    moved = dict(
        csp.rows("/v1/ledger", participant=csp.name).group_by("reversal").agg(pl.sum("amount_cents")).rows()
    )
    assert moved[True] == moved[False] >= 24 * CENTS_PER_MW


def test_an_open_event_is_declared_as_time_passes_and_cannot_be_closed(csp):
    csp.register().dispatch(end=None)
    for clock, intervals in (("14:07", 2), ("15:01", 13)):
        csp.operator.set_clock(csp.at(clock))
        assert csp.performance().height == intervals
    with pytest.raises(InputError, match="still open"):
        csp.operator.close_day(csp.day)
    csp.dispatch(end="15:00")
    assert csp.performance().height == 12


def test_a_day_becomes_final_by_itself_at_its_deadline_after_a_reminder(csp):
    csp.register().dispatch()
    deadline = csp.rows("/v1/days").filter(day=csp.day)["deadline"].item()
    csp.operator.set_clock(deadline - timedelta(days=1))
    csp.product.stack.tick()
    assert csp.rows("/v1/alerts", type="data_deadline", participant=csp.name).height == 1
    assert not csp.performance()["final"].any()
    csp.operator.set_clock(deadline)
    assert csp.performance()["final"].all()
