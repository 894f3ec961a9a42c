"""Which intervals billing prices first, when it has more than it can price at once."""

from itertools import groupby

from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.calendar import EASTERN
from tests.support.provider import CENTS_PER_MW


def test_this_hour_and_the_last_are_priced_first_and_then_the_oldest(csp):
    pipeline = csp.product.stack
    csp.operator.set_clock(csp.at("15:30"))
    csp.register()
    with pipeline.holding("billing"):
        csp.dispatch("10:00", "17:00")
        pipeline.run_until_quiet()
        pipeline.deliver("billing", *pipeline.published(IntervalAssessed))

    assert csp.billed_cents() == 7 * 12 * 2 * CENTS_PER_MW  # there are no readings, so all 2 MW are short
    turns = groupby(pipeline.published(IntervalPriced), lambda priced: priced.revision)
    hours = [sorted({priced.start.astimezone(EASTERN).hour for priced in turn}) for _, turn in turns]
    assert hours == [[10, 11, 14, 15], [12, 13, 16]]  # a turn takes four hours' intervals
