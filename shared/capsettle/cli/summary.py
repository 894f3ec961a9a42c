"""Results as a person reads them in a terminal."""

from collections import Counter
from collections.abc import Sequence

import polars as pl
from rich.console import Console
from rich.table import Table

from capsettle.cli.terminal import dollars, table, terminal
from capsettle.contracts.findings import Finding
from capsettle.rules import bill_lines
from capsettle.rules.assess.flags import MEANINGS
from capsettle.rules.assess.retroactive_replacements import TESTS
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import EASTERN, INTERVAL, eastern_day
from capsettle.rules.kinds import CAPACITY, NON_PAI, PAI, TEST

KINDS = {PAI: "PAI", NON_PAI: "Non-PAI Event", TEST: "Test"}
_FINDINGS_SHOWN_PER_CODE = 3
# These are true of the whole settlement, so one line says it better than a line for each resource.
_CASE_WIDE_FLAGS = ("worst_case_ratio", "credit_rate_unknown")


def result_findings(results: Results) -> list[Finding]:
    """The results' flags, as a finding for each flag and resource."""
    flag = pl.col("flags")
    rows = (
        pl.concat(
            rows.select("start", "resource", flag).drop_nulls("flags")
            for rows in (results.performance, results.unassessed)
        )
        .with_columns(flag.str.split(";"))
        .explode("flags")
        .group_by(flag, pl.when(~flag.is_in(_CASE_WIDE_FLAGS)).then("resource"))
        .agg(pl.col("start").n_unique().alias("count"), pl.col("start").min())
        .sort("flags", "resource")
    )
    findings = []
    for code, resource, count, first in rows.iter_rows():
        when = f"{_count_of(count, 'interval')} from {first.astimezone(EASTERN):%Y-%m-%d %H:%M}"
        where = f"{resource}, {when}" if resource else when
        findings.append(Finding(code=code, subject=resource, message=f"{where}: {MEANINGS[code]}"))
    return findings + _replacement_request_findings(results)


def _replacement_request_findings(results: Results) -> list[Finding]:
    findings = []
    for row in results.extra.get("replacement_requests", pl.DataFrame()).iter_rows(named=True):
        failed = ", ".join(test for test in TESTS if not row[test])
        if failed or not row["in_effect"]:
            verdict = f"fails {failed}" if failed else "passes every test"
            effect = (
                "is applied, since it is approved" if row["in_effect"] else "is not applied unless approved"
            )
            message = (
                f"replacing {row['resource']} with {row['replacement']} from {row['first_day']} {verdict}"
            )
            findings.append(
                Finding(
                    code="retroactive_request", subject=row["resource"], message=f"{message}; it {effect}"
                )
            )
    return findings


def print_summary(results: Results, findings: Sequence[Finding]) -> None:
    console = terminal()
    if results.performance.is_empty() and results.intervals.is_empty():
        console.print("Nothing was assessed: there is no PAI, and no dispatch measured a registration.")
    else:
        console.print(_events_table(results))
        console.print(_sellers_table(results))
        if (others := _other_recipients_table(results)).row_count:
            console.print(others)
    if (added := results.extra.get("frr_obligations")) is not None:
        rows = [(f"{seller}, for {year}", f"{mw:,.6f}") for seller, year, mw in added.sort("seller").rows()]
        console.print(table(("FRR physical option", "Added MW"), rows))
    if "capacity" in results.extra:
        console.print(_bills_table(results))
    _print_findings(console, findings)


def _events_table(results: Results) -> Table:
    """Each unbroken run of intervals of one kind."""
    starts = pl.concat(rows.select("start", "kind") for rows in (results.intervals, results.performance))
    charges = results.performance.group_by("start", "kind").agg(pl.col("charge_cents").sum())
    runs = (
        starts.unique()
        .join(charges, on=["start", "kind"], how="left")
        .sort("kind", "start")
        .with_columns(run=(pl.col("start").diff() != INTERVAL).fill_null(True).cum_sum())
        .group_by("kind", "run")
        .agg(pl.col("start").min(), pl.len(), pl.col("charge_cents").sum())
        .sort("start", "kind")
    )
    rows = []
    for kind, _, start, count, cents in runs.iter_rows():
        end = start + count * INTERVAL
        until = "%H:%M" if eastern_day(end) == eastern_day(start) else "%Y-%m-%d %H:%M"
        span = f"{start.astimezone(EASTERN):%Y-%m-%d %H:%M} to {end.astimezone(EASTERN):{until}}"
        rows.append((f"{KINDS[kind]}, {span}", f"{count:,}", dollars(cents)))
    return table(("Events (Eastern time)", "Intervals", "Charges"), rows)


def _sellers_table(results: Results) -> Table:
    """The sellers that owe most come first."""
    cents, is_charge = pl.col("amount_cents"), bill_lines.is_charge(results.lines)
    money = (
        results.lines.filter(pl.col("resource").is_not_null(), pl.col("kind") != CAPACITY)
        .group_by(seller="participant")
        .agg(charge_cents=cents.filter(is_charge).sum(), credit_cents=cents.filter(~is_charge).sum())
    )
    sellers = (
        results.performance.group_by("seller", "start")
        .agg(pl.col("shortfall_mw", "bonus_mw").sum())
        .group_by("seller")
        .agg(pl.col("shortfall_mw", "bonus_mw").max())
        .join(money, on="seller", how="full", coalesce=True)
        .with_columns(pl.exclude("seller").fill_null(0))
        .with_columns(net_cents=pl.col("credit_cents") - pl.col("charge_cents"))
        .sort("net_cents", "seller")
    )
    rows = [
        (seller, f"{short_mw:,.3f}", f"{bonus_mw:,.3f}", *map(dollars, cents))
        for seller, short_mw, bonus_mw, *cents in sellers.iter_rows()
    ]
    return table(("Seller", "Peak MW\nshort", "Peak MW\nbonus", "Charges", "Credits", "Net"), rows)


def _other_recipients_table(results: Results) -> Table:
    """Money that goes to someone other than a seller of the resource."""
    totals = (
        results.lines.filter(pl.col("resource").is_null(), pl.col("kind") != CAPACITY)
        .group_by(pl.col("participant").fill_null(pl.col("line")))
        .agg(pl.col("amount_cents").sum())
        .sort("amount_cents", "participant", descending=[True, False])
    )
    return table(("Also paid to", "Credits"), [(name, dollars(cents)) for name, cents in totals.rows()])


def _bills_table(results: Results) -> Table:
    """Each participant's lines, daily and by interval alike, and what they come to."""
    cents = pl.col("amount_cents")
    signed = pl.when(bill_lines.is_charge(results.bills)).then(-cents).otherwise(cents)
    totals = results.bills.drop_nulls("participant").group_by("participant", "line").agg(cents=signed.sum())
    totals = totals.sort("participant", "cents", "line", descending=[False, True, True])
    rows = []
    for (name,), own in totals.group_by("participant", maintain_order=True):
        rows += [(f"{name}: {line}", dollars(amount)) for _, line, amount in own.rows()]
        if own.height > 1:
            rows.append((f"{name}: net", dollars(sum(own["cents"]))))
    return table(("All bills (charges are negative)", "Amount"), rows)


def _print_findings(console: Console, findings: Sequence[Finding]) -> None:
    console.print(_count_of(len(findings), "data finding") if findings else "No data findings", style="bold")
    seen = Counter[str]()
    for finding in findings:
        seen[finding.code] += 1
        if seen[finding.code] <= _FINDINGS_SHOWN_PER_CODE:
            console.print(f"  {finding.code}: {finding}", soft_wrap=True)
    for code, count in seen.items():
        if count > _FINDINGS_SHOWN_PER_CODE:
            console.print(f"  {code}: {count - _FINDINGS_SHOWN_PER_CODE:,} more in findings.csv")


def _count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
