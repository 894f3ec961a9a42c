"""The stop-loss, as billing applies it to one change at a time. A load of 2,000 kW is 1 MW short."""

import random

import pytest

from capsettle.client.cases import write_case
from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.contracts.topics import Topic
from capsettle.formats.case_folder import read_case
from tests.support.provider import CENTS_PER_MW

LIMIT_CENTS = 547_50  # 1.5 × $0.50 × 365 days × 2 MW
# An hour that is 1 MW short, at $50 an interval, reaches the limit in its eleventh.
UP_TO_THE_LIMIT = [*[50_00] * 10, 47_50, 0]


@pytest.fixture
def capped(csp):
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,PECO,0.5\n")
    return csp.register(area="PECO")


@pytest.fixture
def assert_as_settled(tmp_path_factory):
    """Compares every result with what `settle` makes of the installation's inputs."""

    def compare(csp):
        folder = tmp_path_factory.mktemp("exported")
        csp.operator.close_day(csp.day)
        csp.product.caught_up()
        write_case(csp.operator, folder)
        assert csp.product.differences_from_settle(read_case(folder).case) == {}

    return compare


def charges_cents(csp):
    return csp.performance()["charge_cents"].to_list()


def used_cents(csp):
    return csp.rows("/v1/stop-loss", seller=csp.name)["used_cents"].item()


def test_a_correction_reprices_a_later_event_and_posts_only_what_moved(capped, assert_as_settled):
    for start, end in (("10:00", "11:00"), ("14:00", "15:00")):
        capped.dispatch(start, end)
        capped.report(2000, start=start)
    assert charges_cents(capped) == [*UP_TO_THE_LIMIT, *[0] * 12]
    posted = capped.rows("/v1/ledger", participant=capped.name).height

    capped.report(1000, start="10:00", count=3)

    # The morning is down to 9 × $50 = $450, which leaves $97.50 for the afternoon.
    assert charges_cents(capped) == [0, 0, 0, *[50_00] * 9, 50_00, 47_50, *[0] * 10]
    entries = capped.rows("/v1/ledger", participant=capped.name).slice(posted).sort("start")
    assert entries.select("start", "amount_cents", "reversal").rows() == [
        *((capped.at(clock), 50_00, True) for clock in ("10:00", "10:05", "10:10")),
        (capped.at("10:50"), 2_50, False),
        (capped.at("10:55"), 50_00, False),
        (capped.at("14:00"), 50_00, False),
        (capped.at("14:05"), 47_50, False),
    ]
    assert_as_settled(capped)


def test_withdrawing_an_event_frees_the_limit_for_a_later_one(capped, assert_as_settled):
    capped.dispatch("10:00", "11:00"), capped.report(2000, start="10:00")
    capped.dispatch("14:00", "15:00"), capped.report(1500, start="14:00")
    assert charges_cents(capped) == [*UP_TO_THE_LIMIT, *[0] * 12]
    assert used_cents(capped) == LIMIT_CENTS

    capped.operator.withdraw("dispatches", capped.dispatch_file("10:00", "11:00"))

    assert charges_cents(capped) == [25_00] * 12
    assert used_cents(capped) == capped.billed_cents() == 300_00
    assert_as_settled(capped)


def test_intervals_that_arrive_latest_first_use_the_limit_in_time_order(capped, assert_as_settled):
    pipeline, seen = capped.product.stack, []
    with pipeline.holding("billing", Topic.PERFORMANCE):
        capped.dispatch(), capped.report(2000)
        pipeline.run_until_quiet()
        latest = {assessed.start: assessed for assessed in pipeline.published(IntervalAssessed)}
        for start in sorted(latest, reverse=True):
            pipeline.deliver("billing", latest[start])
            pipeline.run_until_quiet()
            seen.append(capped.operator.rows("/v1/performance")["charge_cents"].to_list())

    assert seen == [UP_TO_THE_LIMIT[:count] for count in range(1, 13)]
    assert used_cents(capped) == capped.billed_cents() == LIMIT_CENTS
    assert_as_settled(capped)


def test_corrections_to_a_long_event_agree_with_settle_one_after_another(csp, assert_as_settled):
    # 72 intervals are more than billing prices at once. The limit is 1.5 × $3 × 365 × 2 MW = $3,285.
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,PECO,3\n")
    csp.register(area="PECO").dispatch("10:00", "16:00")
    csp.report(2000, start="10:00", count=72)
    assert charges_cents(csp) == [*[50_00] * 65, 35_00, *[0] * 6]
    draw, is_at_limit = random.Random(1), []
    for kw in (3000, 1000, 1000, 3000, 3000):
        csp.report(
            kw, start=f"{draw.randint(10, 13)}:{draw.randrange(0, 60, 5):02}", count=draw.randint(18, 24)
        )
        assert_as_settled(csp)
        is_at_limit.append(used_cents(csp) == 3285_00)
    assert set(is_at_limit) == {True, False}, "the corrections must cross the limit"


def test_an_earlier_correction_moves_later_charges_through_the_stop_loss(csp, capped):
    csp.dispatch()
    csp.report(2000)
    assert csp.performance()["charge_cents"].to_list() == [*[5000] * 10, 4750, 0]
    csp.report(1000, count=1)
    assert csp.performance()["charge_cents"].to_list() == [0, *[5000] * 10, 4750]
    csp.report(3000, count=6)
    assert csp.performance()["charge_cents"].to_list() == [*[10000] * 5, 4750, *[0] * 6]
    assert csp.rows("/v1/stop-loss", seller=csp.name).select("used_cents", "limit_cents").rows() == [
        (54750, 54750)
    ]


def test_the_limit_follows_its_price_after_late_data_has_cleared_the_last_intervals(csp):
    csp.register(area="DOM").dispatch()
    assert csp.billed_cents() == 24 * CENTS_PER_MW
    csp.report(1000, start="14:30", count=6)
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,DOM,100\n")
    assert csp.rows("/v1/stop-loss", seller=csp.name)["limit_cents"].item() == 1.5 * 100_00 * 365 * 2
