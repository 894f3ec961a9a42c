"""Readings ranked by source, streamed. A load of 2,000 kW is 1 MW short."""

from unittest import mock

import polars as pl
import pytest

from capsettle.cli.submission import submit_path
from capsettle.client import Client
from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PlannedChange
from capsettle.formats.options import ReadOptions
from capsettle_metering import store
from tests.support.provider import CENTS_PER_MW

UTILITY, TELEMETRY = "utility", "telemetry"


def send(csp, kw, source=None, minutes=5, without=(), id=None, **options):
    header, *rows = csp.readings(kw, minutes=minutes, count=60 // minutes, **options).splitlines()
    kept = [row for n, row in enumerate(rows) if n * minutes not in without]
    return csp.operator.submit(
        "readings", b"\n".join([header, *kept]), id=id, options=ReadOptions(source=source)
    )


def codes(receipt):
    return [finding.code for finding in receipt.findings if finding.code != "gap"]


def test_a_utilitys_file_replaces_telemetry_which_cannot_undo_that(csp):
    csp.register().dispatch()
    send(csp, 1500, TELEMETRY, minutes=1)
    assert csp.billed_cents() == 6 * CENTS_PER_MW
    assert csp.performance().select("flags", "telemetry_mw").unique().rows() == [("telemetry", 2)]

    receipt = send(csp, 2000, UTILITY, minutes=15)
    assert (receipt.accepted, receipt.not_counted, codes(receipt)) == (
        4,
        0,
        ["replaces_readings", "sources_differ"],
    )
    assert csp.billed_cents() == 12 * CENTS_PER_MW

    receipt = send(csp, 1990, TELEMETRY, minutes=1)
    assert (receipt.corrected, receipt.not_counted, codes(receipt)) == (60, 60, ["outranked"])
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    assert csp.performance().select("flags", "telemetry_mw").unique().rows() == [(None, 0)]
    assert set(csp.rows("/v1/sites", meter=csp.meter)["source"]) == {UTILITY}


def test_a_lost_packet_leaves_no_gap(csp):
    csp.register().dispatch()
    send(csp, 2000, TELEMETRY, minutes=1, without=[7])
    csp.operator.set_clock(csp.at("15:00"))
    assert csp.shortfalls_mw() == [1] * 12
    assert csp.performance()["flags"][:2].to_list() == ["telemetry", "telemetry;partial_telemetry"]
    assert csp.rows("/v1/alerts").filter(type="silent_meter").is_empty()
    assert csp.rows("/v1/coverage", day=csp.day)["hours"].item() == "00:00–14:00"


def test_telemetry_fills_a_gap_that_the_utility_still_owes(csp):
    csp.register().dispatch()
    send(csp, 2000, UTILITY, without=[30])
    receipt = send(csp, 2050, TELEMETRY)
    assert (receipt.accepted, receipt.not_counted) == (12, 11)
    assert csp.performance()["flags"].to_list() == [None] * 6 + ["telemetry"] + [None] * 5
    assert csp.shortfalls_mw() == [1] * 6 + [1.05] + [1] * 5
    csp.operator.set_clock(csp.at("15:00"))
    owed = {each: csp.rows("/v1/coverage", day=csp.day, source=each) for each in (None, UTILITY, TELEMETRY)}
    assert [rows["hours_owed"].item() for rows in owed.values()] == [14, 15, 14]


def test_a_correction_or_withdrawal_with_no_source_reaches_the_utilitys_reading(csp):
    csp.register().dispatch()
    send(csp, 1500, minutes=1), send(csp, 2000, UTILITY)
    assert send(csp, 2500).corrected == 12
    assert csp.shortfalls_mw() == [1.5] * 12
    assert set(csp.rows("/v1/readings", meter=csp.meter).filter(minutes=5)["source"]) == {UTILITY}
    assert send(csp, "", version=3).removed == 12
    assert csp.shortfalls_mw() == [0.5] * 12


def test_one_file_may_hold_both_sources_for_one_time(csp):
    rows = "".join(f"{csp.meter},{csp.at('14:00').isoformat()},60,{each}\n" for each in ("1,telemetry", "2,"))
    receipt = csp.operator.submit("readings", f"meter,start,minutes,kw,source\n{rows}".encode())
    assert (receipt.accepted, receipt.not_counted, receipt.total_changes) == (2, 1, 2)


def test_a_keys_source_is_given_to_readings_without_one(csp):
    holder = {"name": "logger", "role": "operator", "source": TELEMETRY}
    key = csp.operator.request("POST", "/v1/keys", json=holder).json()["key"]
    with Client(csp.operator.url, key) as logger:
        csp.report(1000, logger, count=1)
        logger.submit(
            "readings", csp.readings(1000, start="14:05", count=1), options=ReadOptions(source=UTILITY)
        )
    assert csp.rows("/v1/readings", meter=csp.meter)["source"].to_list() == [TELEMETRY, UTILITY]
    assert csp.rows("/v1/keys").filter(name="logger")["source"].item() == TELEMETRY


def test_a_receipt_says_which_readings_do_not_count(csp):
    csp.register().dispatch()
    send(csp, 2000, version=2)
    hourly = send(csp, 1000, minutes=60)
    assert (hourly.not_counted, codes(hourly)) == (1, ["longer_reading"])
    assert hourly.findings[0].message.endswith("do not count: shorter readings cover the same time")
    older = send(csp, 1000, version=1)
    assert (older.not_counted, codes(older), older.total_changes) == (12, ["lower_version"], 0)
    assert "neither value counts" in send(csp, 1100, version=1).findings[-1].message
    assert csp.shortfalls_mw() == [1] * 12
    assert "and replace it" in send(csp, 1500, version=2).findings[-1].message
    assert csp.shortfalls_mw() == [0.5] * 12


def test_two_conflicting_rows_are_told_that_neither_is_used(csp):
    conflicting = csp.readings(1000, count=1) + csp.readings(2000, count=1).split(b"\n")[1]
    receipt = csp.operator.submit("readings", conflicting)
    assert receipt.rejected == 2
    assert all("neither is used" in problem.message for problem in receipt.problems)
    assert csp.rows("/v1/readings", meter=csp.meter).is_empty()


def test_a_burst_of_new_readings_looks_up_no_stored_ones(csp):
    csp.register()
    csp.report(1000, count=6)
    with (
        mock.patch.object(store, "load_readings", wraps=store.load_readings) as loads,
        mock.patch.object(store, "meters_with_kinds", wraps=store.meters_with_kinds) as probes,
    ):
        assert csp.report(1000, start="14:30", count=6).total_changes == 6
        assert (loads.call_count, probes.call_count) == (0, 0)
        csp.report(1000, minutes=60, count=1)
        assert (loads.call_count, probes.call_count) == (1, 1)


def test_a_folder_first_sent_without_sources_gets_its_first_receipt_again(csp, tmp_path):
    (tmp_path / "M.csv").write_text(
        f"Account,Time,kW\nM,{csp.at('14:00').isoformat()},5\nM,{csp.at('15:00').isoformat()},6\n"
    )
    unmarked = pl.DataFrame(
        {"meter": "M", "start": [csp.at("14:00"), csp.at("15:00")], "minutes": 60, "kw": [5, 6]}
    )
    first = csp.operator.submit("readings", unmarked, id="folder/readings/1")
    (again,) = submit_path(csp.operator, tmp_path, "folder", ReadOptions())
    assert again.received == first.received
    (tmp_path / "M.csv").write_text((tmp_path / "M.csv").read_text().replace(",6", ",7"))
    with pytest.raises(InputError, match="had other content"):
        list(submit_path(csp.operator, tmp_path, "folder", ReadOptions()))


# Changes and undo


def changes(csp, submission):
    return csp.operator.rows("/v1/changes", submission=submission).select("change", "detail").rows()


def test_a_listing_has_old_and_new_values_and_a_file_sent_again_is_warned_of(csp):
    csp.register()
    csp.report(1000, count=2, id="first")
    assert codes(csp.report(2000, count=3, id="second")) == []
    again = csp.report(1000, count=2, id="third")
    assert codes(again) == ["reverts_correction"]
    assert [(each.old["kw"], each.new["kw"]) for each in again.changes] == [("2000", "1000")] * 2
    csp.report("", count=1, version=9, id="fourth")
    assert changes(csp, "first") == [("added", None)] * 2
    assert changes(csp, "second") == [("changed", "kw from 1000 to 2000")] * 2 + [("added", None)]
    assert changes(csp, "fourth") == [("removed", None)]
    csp.report(2000, start="14:10", count=1, id="same")
    assert changes(csp, "same") == []


def test_undo_restores_every_figure_in_reverse_order(csp):
    csp.register().dispatch()
    steps = [(1500, None, 1), (2000, None, 15), (2000, UTILITY, 15), (2500, None, 15), (1200, TELEMETRY, 15)]
    figures = []
    for number, step in enumerate(steps):
        figures.append(csp.shortfalls_mw())
        send(csp, *step, id=f"step-{number}")
    assert [each[0] for each in figures] == [2, 0.5, 0.5, 1, 1.5]
    with pytest.raises(InputError, match=f"step-3 changed meter {csp.meter}, start 2028-07-02T14:00"):
        csp.operator.undo("step-2")
    for number in reversed(range(len(steps))):
        receipt = csp.operator.undo(f"step-{number}")
        assert csp.shortfalls_mw() == figures[number]
    assert (receipt.undoes, receipt.removed) == ("step-0", 60)
    csp.operator.undo(receipt.submission)
    assert csp.shortfalls_mw() == [0.5] * 12


def test_a_numbered_correction_counts_again_after_its_undo(csp):
    csp.register().dispatch()
    send(csp, 2000, version=1), send(csp, 1500, version=2, id="correction")
    assert csp.operator.undo("correction").corrected == 12
    assert csp.shortfalls_mw() == [1] * 12
    send(csp, 1500, version=2)
    assert csp.shortfalls_mw() == [0.5] * 12


def test_undoing_a_strangers_held_readings_leaves_the_owners_alone(csp, running):
    csp.dispatch()
    csp.report(2000)
    with running.participant("Stranger") as stranger:
        csp.report(0, stranger, version=9, id="held")
        csp.register()
        assert set(stranger.rows("/v1/changes", submission="held")["change"]) == {"added"}
        csp.operator.undo("held")
        csp.report(0, stranger, count=1, id="refused")
    assert csp.shortfalls_mw() == [1] * 12
    assert changes(csp, "refused") == [("rejected", "the meter is not yours at that time")]
    with pytest.raises(InputError, match="changed nothing"):
        csp.operator.undo("refused")


def test_a_utilitys_file_over_earlier_readings_says_so_and_is_asked_about(csp):
    csp.register().dispatch()
    send(csp, 1500, minutes=1)

    def preview(start):
        body = csp.readings(2000, start=start, minutes=15, count=4)
        return csp.operator.preview(
            [PlannedChange(path="/v1/readings", query={"source": UTILITY}, body=body)]
        )

    over_them, elsewhere = preview("14:00"), preview("16:00")
    assert (codes(over_them.receipts[0]), over_them.needs_confirmation) == (["replaces_readings"], True)
    assert (codes(elsewhere.receipts[0]), elsewhere.needs_confirmation) == ([], False)
