"""Next year's list, a merge and a withdrawal, through the services and the command."""

import hashlib
from datetime import date

import pytest
from typer.testing import CliRunner

from capsettle.cli.main import build_app
from capsettle.contracts.findings import InputError
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.tables import REGISTRATIONS
from capsettle.runtime.store.facts import to_rows

HEADER = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,first_day"
THIS_YEAR, NEXT_YEAR = "2028-06-01", "2029-06-01"


def sites(first_day, **plc_kw):
    rows = (f"R-1,DR-1,{meter},fsl,{kw},1,0,{first_day}" for meter, kw in plc_kw.items())
    return "\n".join([HEADER, *rows]).encode()


@pytest.fixture
def operator(running):
    """A commitment of 3 MW, which the sites A and B just cover."""
    operator = running.operator
    parameters = "delivery_year,area,charge_rate,clearing_price,elcc_rating\n2028/2029,RTO,100,300,1"
    operator.submit("parameters", parameters.encode())
    operator.submit("resources", b"resource,type,area\nDR-1,demand,BGE")
    columns = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw,clearing_price,product"
    operator.submit("commitments", f"{columns}\nDR-1,CSP,{THIS_YEAR},2028-10-31,3,3,3,300,summer".encode())
    operator.submit("registrations", sites(THIS_YEAR, A=2000, B=1000))
    return operator


@pytest.fixture
def command(running, operator):
    def run(*words):
        where = {"CAPSETTLE_URL": operator.url, "CAPSETTLE_KEY": running.stack.operator_key}
        return (
            CliRunner().invoke(build_app(), list(map(str, words)), env=where, catch_exceptions=False).output
        )

    return run


def deficiency_cents(operator):
    operator.wait_until_caught_up()
    bills = operator.rows("/v1/bills", participant="CSP")
    return bills.filter(bills["line"].str.contains("deficiency"))["amount_cents"].sum()


def stored(operator):
    rows = operator.rows("/v1/registrations").select("first_day", "meter", "plc_kw").rows()
    return sorted(f"{day and day.year} {meter} {int(kw)}" for day, meter, kw in rows)


def test_next_years_list_leaves_this_years_alone(running, operator):
    receipt = operator.submit("registrations", sites(NEXT_YEAR, A=500))

    assert (receipt.accepted, receipt.corrected, receipt.removed) == (1, 0, 0)
    assert stored(operator) == ["2028 A 2000", "2028 B 1000", "2029 A 500"]
    assert operator.rows("/v1/registrations")["last_day"].null_count() == 3
    assert deficiency_cents(operator) == 0
    # A consumer from the release takes each row's days at face value.
    published = to_rows(running.stack.published(ReferenceChanged)[-1].facts, REGISTRATIONS)
    assert published.sort("first_day")["last_day"].to_list() == [date(2029, 5, 31)] * 2 + [None]

    operator.submit("registrations", sites(THIS_YEAR, A=2100, B=1000))
    operator.undo(receipt.submission)
    assert stored(operator) == ["2028 A 2100", "2028 B 1000"]


def test_a_one_row_correction_keeps_the_other_sites_only_when_merged(operator):
    [merged] = operator.submit_file(sites(THIS_YEAR, A=2100), merge=True)

    assert (merged.corrected, merged.removed) == (1, 0)
    assert [each.detail for each in merged.changes] == ["plc_kw from 2000 to 2100"]
    assert deficiency_cents(operator) == 0

    replaced = operator.submit("registrations", sites(THIS_YEAR, A=2000))

    assert (replaced.removed, replaced.changes[0].old["meter"]) == (1, "B")
    # 1 MW at 120% of $300, on each of 153 days.
    assert deficiency_cents(operator) == 153 * 36_000


def test_a_merge_counts_each_row_by_what_it_does_to_its_site(operator):
    receipt = operator.submit("registrations", sites(THIS_YEAR, A=2000, B=1100, C=5), merge=True)

    assert (receipt.duplicate, receipt.corrected, receipt.accepted) == (1, 1, 1)


def test_rows_without_dates_do_not_replace_dated_ones_and_the_receipt_says_so(operator):
    receipt = operator.submit("registrations", sites("", A=7))

    assert "count only before 2028-06-01" in receipt.findings[0].message
    assert deficiency_cents(operator) == 0


def test_a_released_submission_sent_again_gets_its_first_receipt(running, operator):
    """The release's digest is of the table, the file's name, its options, the version and `withdraw`."""
    data = sites(THIS_YEAR, A=1)
    operator.submit("registrations", data, id="old")

    released = hashlib.sha256(b"registrations\0('upload', {}, None, False)" + data).hexdigest()
    assert running.stack.sql("registry", "SELECT digest FROM submissions WHERE id = 'old'") == [(released,)]
    with pytest.raises(InputError, match="had other content"):
        operator.submit("registrations", data, id="old", merge=True)


def test_the_commands_merge_withdraw_undo_and_show_history(operator, command, tmp_path):
    (file := tmp_path / "next.csv").write_bytes(sites(NEXT_YEAR, A=500))
    command("submit", file, "--merge")
    assert stored(operator) == ["2028 A 2000", "2028 B 1000", "2029 A 500", "2029 B 1000"]

    printed = command("withdraw", "registrations", "registration=R-1", "--site", "B", "--id", "site")
    assert "2 removed" in printed
    assert "removed: registration R-1, meter B, first_day 2028-06-01" in printed
    assert stored(operator) == ["2028 A 2000", "2029 A 500"]

    command("undo", "site", "--id", "back")
    command("withdraw", "registrations", "registration=R-1", "--year", "2029/2030")
    assert stored(operator) == ["2028 A 2000", "2028 B 1000"]

    lines = command("history", "registrations", "meter=B", "first_day=6/1/2028").splitlines()[2:]
    assert [line.split()[5] for line in lines] == ["added", "removed", "added"]
    assert [line.split()[4] for line in lines[1:]] == ["site", "back"]

    with pytest.raises(InputError, match="for one site, add --site"):
        command("withdraw", "registrations", "registration=R-1", "meter=A")
    with pytest.raises(InputError, match="nothing was withdrawn"):
        command("withdraw", "registrations", "registration=R-2")
    command("withdraw", "registrations", "registration=R-1")
    assert stored(operator) == []


def test_the_command_withdraws_interval_data_and_keys_with_blanks(operator, command):
    operator.submit("prices", b"pnode,start,lmp\nN,2028-07-02 14:00,55\nN,2028-07-02 14:05,56")
    span = "2028-07-02 14:00,2028-07-02 15:00"
    operator.submit("dispatches", f"area,start,end,lead_minutes\nBGE,{span},\nBGE,{span},60".encode())

    command("withdraw", "prices", "pnode=N", "start=2028-07-02 14:00")
    command("withdraw", "dispatches", "area=BGE", "start=2028-07-02 14:00")

    assert operator.rows("/v1/prices")["lmp"].to_list() == [56]
    assert operator.rows("/v1/dispatches")["lead_minutes"].to_list() == [60]


def preview_of(operator, data):
    return operator.preview([PlannedChange(path="/v1/registrations", body=data)])


def test_a_merge_of_two_later_changes_leaves_no_site_out_in_between(operator):
    operator.withdraw("registrations", operator.rows("/v1/registrations"))
    operator.submit("registrations", sites("", A=2000, B=1000))
    two_changes = sites("2028-08-01", B=1100) + b"\nR-1,DR-1,A,fsl,2100,1,0,2028-10-01"

    operator.submit("registrations", two_changes, merge=True)

    rows = operator.rows("/v1/registrations").filter(meter="A").drop_nulls("first_day").sort("first_day")
    assert rows["first_day", "last_day", "plc_kw"].rows() == [
        (date(2028, 8, 1), date(2028, 9, 30), 2000),
        (date(2028, 10, 1), None, 2100),
    ]
    assert deficiency_cents(operator) == 0


def test_withdrawing_a_lists_last_site_says_that_the_earlier_ones_are_back(operator):
    operator.submit("registrations", sites("2029-06-01", C=1))
    receipt = operator.withdraw("registrations", sites("2029-06-01", C=1), only=["site"])
    assert [each.subject for each in receipt.findings if each.code == "site_restored"] == ["A", "B"]


def test_a_list_that_ends_other_sites_in_mid_year_is_asked_about(operator):
    operator.withdraw("registrations", operator.rows("/v1/registrations"))
    operator.submit("registrations", sites("", A=2000, B=1000))

    preview = preview_of(operator, sites("", A=2000, B=1000) + b"\nR-1,DR-1,C,fsl,1,1,0,2028-08-01")

    assert (preview.receipts[0].corrected, preview.receipts[0].removed) == (0, 0)
    assert preview.needs_confirmation


def test_history_does_not_show_a_seller_the_sites_of_an_earlier_list(running, operator):
    columns = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw"
    sellers = f"DR-1,CSP,2028-11-01,2029-05-31,1,1,1\nDR-1,Next,{NEXT_YEAR},2030-05-31,1,1,1"
    operator.submit("commitments", f"{columns}\n{sellers}".encode())
    operator.submit("registrations", sites(NEXT_YEAR, C=500))

    def meters(seller):
        rows = running.participant(seller).rows("/v1/history", table="registrations")
        return sorted(rows["new"].str.json_path_match("$.meter"))

    assert (meters("CSP"), meters("Next")) == (["A", "B"], ["C"])
