"""`capsettle settle`."""

import os
from concurrent.futures import ThreadPoolExecutor

import typer

from capsettle.cli.errors import calculation_errors_as_bad_input
from capsettle.cli.options import (
    CaseFolder,
    CaseScope,
    ResultsFolder,
    RulesYear,
    Until,
    WithSites,
    parse_until,
    under_rules_of,
    with_read_options,
)
from capsettle.formats.options import ReadOptions
from capsettle.formats.parallel import parallel_map

# By default Polars' allocator returns freed memory within a second. Getting it back from the system costs a
# third of the run, so keep it longer.
_ALLOCATOR_SETTINGS = "dirty_decay_ms:10000,narenas:1,oversize_threshold:0"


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
    os.environ.setdefault("_RJEM_MALLOC_CONF", _ALLOCATOR_SETTINGS)
    from capsettle.cli.summary import print_summary, result_findings
    from capsettle.formats.case_folder import read_case
    from capsettle.formats.results import write_figures, write_findings
    from capsettle.rules.settlement import assess_days, settle_days

    loaded = read_case(folder, until=parse_until(until), options=options, compact=True)
    case = under_rules_of(rules_year, loaded.case)
    with calculation_errors_as_bad_input(), ThreadPoolExecutor(1) as background:
        days = assess_days(case, scope, with_sites=sites, each=parallel_map)
        # Look for findings meanwhile, since pricing and writing leave a core half idle.
        input_findings = background.submit(lambda: loaded.findings)
        results = settle_days(case, scope, days, with_sites=sites)
        write_figures(results, out)
    findings = [*result_findings(results), *input_findings.result()]
    write_findings(findings, out)
    print_summary(results, findings)
    what_if = f", under the rules of {rules_year}," if rules_year else ""
    typer.echo(f"Results in {scope} scope{what_if} are in {out}")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(settle)
