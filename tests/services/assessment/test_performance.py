"""Expected, actual and short MW as the readings come. A load of 2,000 kW is 1 MW short."""

from tests.support.provider import CENTS_PER_MW


def test_no_data_yet_is_kept_apart_from_a_measured_shortfall_until_the_day_is_closed(csp):
    csp.register().dispatch()
    csp.report(2000, count=11)
    last = csp.performance().select("shortfall_mw", "no_data_mw", "flags", "final").rows()[-2:]
    assert last == [(1, 0, None, False), (2, 2, "no_data_yet", False)]
    assert csp.rows("/v1/bills", participant=csp.name)["final"].to_list() == [False]

    csp.operator.close_day(csp.day)
    assert csp.performance().select("flags", "final").row(-1) == ("missing_data", True)
    assert csp.rows("/v1/bills", participant=csp.name).select("amount_cents", "final").rows() == [
        (13 * CENTS_PER_MW, True)
    ]


def test_a_finer_reading_changes_the_rest_of_an_hourly_meters_hour(csp):
    csp.register().dispatch()
    csp.report(2000, count=1, minutes=60)
    assert csp.shortfalls_mw() == [1] * 12
    csp.report(800, count=1)  # the hour's average falls by 100 kW
    assert csp.shortfalls_mw() == [0, *[0.9] * 11]


def test_sites_add_up_to_their_resource(csp):
    csp.register().dispatch()
    csp.report(2250)
    site = csp.rows("/v1/sites", seller=csp.name, start=csp.at("14:00"), end=csp.at("14:05"))
    assert site.select("meter", "load_kw", "level_kw", "short_kw").rows() == [(csp.meter, 2250, 1000, 1250)]
    assert csp.shortfalls_mw()[0] == 1.25
