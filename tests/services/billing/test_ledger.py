"""Charges and the ledger as the readings come. A load of 2,000 kW is 1 MW short."""

import psycopg
import pytest

from capsettle.client.cases import write_case
from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.rules.settlement import settle
from tests.support.provider import CENTS_PER_MW, PARAMETERS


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


def test_a_missing_parameter_holds_bills_back_until_it_is_given(csp, running):
    csp.operator.withdraw("parameters", PARAMETERS)
    csp.register().dispatch()
    csp.report(2000)
    assert any("net_cone" in reason for status in running.caught_up() for reason in status.blocked)
    with pytest.raises(InputError, match=r"held back.*2028/2029"):
        csp.billed_cents()
    with running.participant(csp.name) as client, pytest.raises(InputError, match="an operator can see"):
        client.rows("/v1/bills")
    csp.operator.submit("parameters", PARAMETERS)
    assert csp.billed_cents() == 12 * CENTS_PER_MW


def test_exposure_counts_what_has_been_charged_so_far(csp, running):
    csp.register().dispatch()
    csp.report(2000)
    csp.operator.set_clock(csp.at("14:30"))
    running.caught_up()
    with running.participant(csp.name) as client:
        rows = client.rows("/v1/exposure", performance=75)
    figures = rows.select("seller", "shortfall_mw", "pai_hour_cents", "non_pai_hour_cents", "charged_cents")
    assert figures.rows() == [(csp.name, 0.5, 60_000, 30_000, 6 * CENTS_PER_MW)]


def test_an_exported_case_settles_as_the_installation_does(csp, running, tmp_path):
    csp.register().dispatch()
    csp.report(2000), csp.report(1500, count=1)
    assert csp.billed_cents() == 11.5 * CENTS_PER_MW
    with running.participant(csp.name) as client:
        write_case(client, tmp_path)
    bills = settle(read_case(tmp_path).case, "portfolio").bills
    assert bills.select("participant", "amount_cents").rows() == [(csp.name, 11.5 * CENTS_PER_MW)]


@pytest.mark.parametrize("change", ["UPDATE {} SET amount_cents = 1", "DELETE FROM {}", "TRUNCATE {}"])
def test_the_database_refuses_to_change_the_ledger(running, change):
    with (
        psycopg.connect(running.stack.environment()["CAPSETTLE_DATABASE_URL"]) as connection,
        pytest.raises(psycopg.errors.RaiseException, match="append-only"),
    ):
        connection.execute(change.format("billing.ledger"))
