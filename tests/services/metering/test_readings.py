"""Whose readings count, and what is still owed. A load of 2,000 kW is 1 MW short."""

import pytest

from capsettle.contracts.findings import InputError
from tests.support.provider import Provider


def test_readings_sent_before_their_registration_count_only_for_its_seller(csp, running):
    csp.dispatch()
    with running.participant(csp.name) as own, running.participant("Stranger") as stranger:
        assert [finding.code for finding in csp.report(2000, own).findings] == ["unknown_meter"]
        assert csp.report(0, stranger, version=9).accepted == 12
        csp.register()
        assert csp.shortfalls_mw() == [1] * 12
        refused = csp.report(0, stranger, version=10)
    assert (refused.rejected, refused.problems[0].code) == (12, "not_your_meter")


def test_a_site_that_changes_provider_stays_the_first_ones_for_its_days(csp, running):
    header = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,first_day,last_day"
    successor = Provider(running, 100 + csp.day.day)
    csp.register(), successor.register()
    spans = {csp: f",{csp.day}", successor: f"{csp.at('00:00', 1).date()},"}
    sites = (
        f"{one.registration},{one.resource},{csp.meter},fsl,3000,1,1000,{days}" for one, days in spans.items()
    )
    csp.operator.submit("registrations", "\n".join([header, *sites]).encode())
    csp.report(2000)
    running.caught_up()
    with running.participant(successor.name) as client:
        assert csp.report(0, client).rejected == 12
        assert csp.report(0, client, days_later=1).accepted == 12
        assert client.rows("/v1/readings", meter=csp.meter)["kw"].to_list() == [0] * 12


def test_a_numbered_blank_withdraws_a_reading_and_is_never_zero_load(csp):
    csp.register().dispatch()
    csp.report(1000)
    assert csp.report("", count=1).blank == 1
    assert csp.shortfalls_mw()[0] == 0
    assert csp.report("", count=1, version=2).corrected == 1
    assert csp.performance().select("shortfall_mw", "flags").row(0) == (2, "no_data_yet")
    csp.operator.set_clock(csp.at("15:00"))
    assert csp.rows("/v1/coverage", day=csp.day).select("hours").item() == "00:00–15:00"


def test_coverage_names_the_hours_owed_and_the_deadline(csp):
    csp.register().dispatch()
    csp.report(900, start="00:00", count=10, minutes=60)
    csp.report(900, start="10:00", count=2, minutes=15), csp.report(900, start="10:30", count=30, minutes=1)
    csp.report(900, start="12:00", count=47)
    csp.operator.set_clock(csp.at("09:00", days_later=1))
    owed = csp.rows("/v1/coverage", day=csp.day).select("seller", "hours_owed", "hours", "deadline")
    ((seller, count, hours, deadline),) = owed.rows()
    assert (seller, count, hours) == (csp.name, 10, "11:00–12:00, 15:00–24:00")
    assert deadline.isoformat() == "2028-09-15T04:00:00+00:00"  # the end of the 45th day after July


def test_operations_that_overlap_earlier_ones_are_refused(csp):
    def send(*spans):
        rows = (
            f"{csp.resource},{csp.at(start).isoformat()},{csp.at(end).isoformat()},1" for start, end in spans
        )
        return csp.operator.submit("operations", "\n".join(["resource,start,end,reserve_mw", *rows]).encode())

    send(("14:00", "18:00"))
    with pytest.raises(InputError, match="overlap"):
        send(("15:00", "18:00"))
    assert send(("14:00", "15:00"), ("15:00", "18:00")).accepted == 1
    csp.operator.withdraw("operations", csp.operator.rows("/v1/operations"))


def test_a_baseline_follows_its_history(csp):
    csp.register(method="gld", summer_kw=2000, baseline="same_day").dispatch()
    csp.report(1000)
    assert csp.performance()["flags"].unique().to_list() == ["no_data_yet"]
    for kw, short_mw in ((2500, 0.5), (2800, 0.2)):
        csp.report(kw, start="08:00", count=6, minutes=60), csp.report(kw, start="15:00", count=6, minutes=60)
        assert csp.shortfalls_mw() == [short_mw] * 12
    submitted = f"meter,start,minutes,kw,comparison_kw\n{csp.meter},{csp.at('14:00').isoformat()},60,,2100\n"
    csp.operator.submit("readings", submitted.encode())
    assert csp.shortfalls_mw() == [0.9] * 12
    assert csp.rows("/v1/baselines", meter=csp.meter).select("method", "reason").rows() == [
        ("same_day", None)
    ]
