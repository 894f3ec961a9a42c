"""`capsettle settle`."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from typing import TypeVar

import typer

from capsettle.cli.settling import (
    CaseFolder,
    CaseScope,
    ResultsFolder,
    RulesYear,
    Until,
    WithSites,
    parameters_required,
    under_rules_of,
    until_time,
)
from capsettle.formats.flags import with_read_options
from capsettle.formats.options import ReadOptions

# Polars' allocator gives memory back within a second, and asking for it again costs a third of the time.
_KEEP_MEMORY = "dirty_decay_ms:10000,narenas:1,oversize_threshold:0"
# Each day in hand costs memory, and Polars spreads most steps over the cores by itself.
_DAYS_AT_ONCE = 2
_T = TypeVar("_T")


@with_read_options
def settle(
    folder: CaseFolder,
    out: ResultsFolder,
    options: ReadOptions,
    scope: CaseScope = "portfolio",
    until: Until = None,
    rules_year: RulesYear = None,
    sites: WithSites = False,
) -> None:
    """Settle a case folder: final shortfalls, charges, credits and bills. No servers are needed."""
    os.environ.setdefault("_RJEM_MALLOC_CONF", _KEEP_MEMORY)
    from capsettle.cli.summary import print_summary, result_findings
    from capsettle.formats.case_folder import read_case
    from capsettle.formats.results import write_results
    from capsettle.rules import settlement

    loaded = read_case(folder, until=until_time(until), options=options, compact=True)
    case = under_rules_of(rules_year, loaded.case)
    with parameters_required(), ThreadPoolExecutor(_DAYS_AT_ONCE) as pool:

        def each(assess: Callable[[date], _T], days: list[date]) -> Iterable[_T]:
            assessed = pool.map(assess, days)
            pool.submit(lambda: loaded.findings)  # behind the days, and so beside the pricing
            return assessed

        results = settlement.settle(case, scope, with_sites=sites, each=each)
    findings = [*result_findings(results), *loaded.findings]
    write_results(results, findings, out)
    print_summary(results, findings)
    what_if = f", under the rules of {rules_year}," if rules_year else ""
    typer.echo(f"Results in {scope} scope{what_if} are in {out}")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(settle)
