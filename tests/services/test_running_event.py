"""An event's life in the running services. A load of 2,000 kW is 1 MW short."""

import json
from datetime import timedelta

import polars as pl
import psycopg
import pytest

from capsettle.client.cases import write_case
from capsettle.contracts.findings import InputError
from capsettle.contracts.topics import intake_topic
from capsettle.formats.case_folder import read_case
from capsettle.rules.settlement import settle
from tests.alerting.receiver import wait_for
from tests.chaos.topics import Topics
from tests.services.provider import CENTS_PER_MW, Provider
from tests.support.servers import require_kafka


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


def test_a_correction_posts_only_its_difference_and_cannot_be_undone_by_a_repeat(csp):
    csp.register().report(2000, id=f"{csp.name}-first")
    csp.dispatch()  # after its readings
    before = csp.rows("/v1/ledger", participant=csp.name)

    assert csp.report(1500, start="14:30", count=1).corrected == 1
    assert csp.report(2000, id=f"{csp.name}-first").accepted == 12  # the first receipt, again

    added = csp.rows("/v1/ledger", participant=csp.name).slice(before.height)
    assert added.select("start", "amount_cents", "reversal", "debit", "credit").rows() == [
        (csp.at("14:30"), CENTS_PER_MW // 2, True, "pool:non_pai", f"participant:{csp.name}")
    ]
    assert csp.billed_cents() == 11.5 * CENTS_PER_MW
    versions = csp.rows(
        "/v1/readings", meter=csp.meter, start=csp.at("14:30"), end=csp.at("14:35"), versions="all"
    )
    assert versions.select("version", "kw", "counts").rows() == [(1, 2000, False), (2, 1500, True)]
    assert versions["received"].is_sorted()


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


def test_on_kafka_a_sender_is_its_topic(csp, running, servers):
    require_kafka(servers)
    other = Provider(running, 200 + csp.day.day).register()
    csp.register().dispatch()
    topics = Topics(running.stack.environment())
    for sender, kw in ((csp, 2000), (other, 0)):
        batch = {"id": "one", "sender": csp.name, "csv": csp.readings(kw).decode()}
        topics.send(intake_topic(sender.name), [(b"", json.dumps(batch).encode())] * 2)
    assert csp.shortfalls_mw() == [1] * 12
    assert csp.rows("/v1/readings", meter=csp.meter, versions="all")["sender"].to_list() == [csp.name] * 12


@pytest.mark.thorough
def test_a_finer_reading_changes_the_rest_of_an_hourly_meters_hour(csp):
    csp.register().dispatch()
    csp.report(2000, count=1, minutes=60)
    assert csp.shortfalls_mw() == [1] * 12
    csp.report(800, count=1)  # the hour's average falls by 100 kW
    assert csp.shortfalls_mw() == [0, *[0.9] * 11]


def test_a_numbered_blank_withdraws_a_reading_and_is_never_zero_load(csp):
    csp.register().dispatch()
    csp.report(1000)
    assert csp.report("", count=1).blank == 1
    assert csp.shortfalls_mw()[0] == 0
    assert csp.report("", count=1, version=2).corrected == 1
    assert csp.performance().select("shortfall_mw", "flags").row(0) == (2, "no_data_yet")
    csp.operator.set_clock(csp.at("15:00"))
    assert csp.rows("/v1/coverage", day=csp.day).select("hours").item() == "00:00–15:00"


@pytest.mark.thorough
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


def test_an_earlier_correction_moves_later_charges_through_the_stop_loss(csp):
    # The limit is 1.5 × $0.50 × 365 days × 2 MW = $547.50, which the eleventh interval reaches.
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,PECO,0.5\n")
    csp.register(area="PECO").dispatch()
    csp.report(2000)
    assert csp.performance()["charge_cents"].to_list() == [*[5000] * 10, 4750, 0]
    csp.report(1000, count=1)
    assert csp.performance()["charge_cents"].to_list() == [0, *[5000] * 10, 4750]
    csp.report(3000, count=6)
    assert csp.performance()["charge_cents"].to_list() == [*[10000] * 5, 4750, *[0] * 6]
    assert csp.rows("/v1/stop-loss", seller=csp.name).select("used_cents", "limit_cents").rows() == [
        (54750, 54750)
    ]


@pytest.mark.thorough
def test_the_limit_follows_its_price_after_late_data_has_cleared_the_last_intervals(csp):
    csp.register(area="DOM").dispatch()
    assert csp.billed_cents() == 24 * CENTS_PER_MW
    csp.report(1000, start="14:30", count=6)
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,DOM,100\n")
    assert csp.rows("/v1/stop-loss", seller=csp.name)["limit_cents"].item() == 1.5 * 100_00 * 365 * 2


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


@pytest.mark.thorough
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


def test_a_missing_parameter_holds_bills_back_until_it_is_given(csp, running):
    parameters = b"delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,100,300\n"
    csp.operator.withdraw("parameters", parameters)
    csp.register().dispatch()
    csp.report(2000)
    assert any("net_cone" in reason for status in running.caught_up() for reason in status.blocked)
    with pytest.raises(InputError, match=r"held back.*2028/2029"):
        csp.billed_cents()
    with running.participant(csp.name) as client, pytest.raises(InputError, match="an operator can see"):
        client.rows("/v1/bills")
    csp.operator.submit("parameters", parameters)
    assert csp.billed_cents() == 12 * CENTS_PER_MW


@pytest.mark.thorough
def test_exposure_counts_what_has_been_charged_so_far(csp, running):
    csp.register().dispatch()
    csp.report(2000)
    csp.operator.set_clock(csp.at("14:30"))
    running.caught_up()
    with running.participant(csp.name) as client:
        rows = client.rows("/v1/exposure", performance=75)
    figures = rows.select("seller", "shortfall_mw", "pai_hour_cents", "non_pai_hour_cents", "charged_cents")
    assert figures.rows() == [(csp.name, 0.5, 60_000, 30_000, 6 * CENTS_PER_MW)]


@pytest.mark.thorough
def test_an_exported_case_settles_as_the_installation_does(csp, running, tmp_path):
    csp.register().dispatch()
    csp.report(2000), csp.report(1500, count=1)
    assert csp.billed_cents() == 11.5 * CENTS_PER_MW
    with running.participant(csp.name) as client:
        write_case(client, tmp_path)
    bills = settle(read_case(tmp_path).case, "portfolio").bills
    assert bills.select("participant", "amount_cents").rows() == [(csp.name, 11.5 * CENTS_PER_MW)]


@pytest.mark.thorough
def test_sites_add_up_to_their_resource(csp):
    csp.register().dispatch()
    csp.report(2250)
    site = csp.rows("/v1/sites", seller=csp.name, start=csp.at("14:00"), end=csp.at("14:05"))
    assert site.select("meter", "load_kw", "level_kw", "short_kw").rows() == [(csp.meter, 2250, 1000, 1250)]
    assert csp.shortfalls_mw()[0] == 1.25


@pytest.mark.parametrize("change", ["UPDATE {} SET amount_cents = 1", "DELETE FROM {}", "TRUNCATE {}"])
def test_the_database_refuses_to_change_the_ledger(running, change):
    with (
        psycopg.connect(running.stack.environment()["CAPSETTLE_DATABASE_URL"]) as connection,
        pytest.raises(psycopg.errors.RaiseException, match="append-only"),
    ):
        connection.execute(change.format("billing.ledger"))


@pytest.mark.thorough
def test_a_day_becomes_final_by_itself_at_its_deadline_after_a_reminder(csp):
    csp.register().dispatch()
    deadline = csp.rows("/v1/days").filter(day=csp.day)["deadline"].item()
    csp.operator.set_clock(deadline - timedelta(days=1))
    wait_for(lambda: csp.rows("/v1/alerts", type="data_deadline", participant=csp.name).height)
    assert not csp.performance()["final"].any()
    csp.operator.set_clock(deadline)
    assert csp.performance()["final"].all()
