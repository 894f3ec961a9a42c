"""`capsettle replay`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from capsettle.cli.errors import calculation_errors_as_bad_input
from capsettle.cli.options import (
    CaseFolder,
    CaseScope,
    ResultsFolder,
    Until,
    WithSites,
    parse_until,
    with_read_options,
)
from capsettle.formats.options import ReadOptions


@with_read_options
def replay(
    folder: CaseFolder,
    out: ResultsFolder,
    options: ReadOptions,
    scope: CaseScope = "portfolio",
    shuffle: Annotated[
        int | None, typer.Option(metavar="SEED", help="Send the inputs in random order, and some twice.")
    ] = None,
    until: Until = None,
    sites: WithSites = False,
) -> None:
    """Stream a case through the services, on a throwaway local stack. The results are those of `settle`."""
    from capsettle.cli.summary import print_summary, result_findings
    from capsettle.client import Client
    from capsettle.formats.case_folder import read_case
    from capsettle.formats.results import for_display, write_results
    from capsettle.formats.write import to_csv
    from capsettle.local.foreground import interrupt_on_signals
    from capsettle.local.stack import LocalStack
    from capsettle.replay import collector, player
    from capsettle.rules.settlement import settle
    from capsettle.runtime.errors import BlockedError, OperatingError

    loaded = read_case(folder, until=parse_until(until), options=options)
    interrupt_on_signals()
    with (
        tempfile.TemporaryDirectory(prefix="capsettle-") as data,
        LocalStack(Path(data), scope=scope, manual_clock=True, echo=typer.echo) as stack,
        Client(stack.url, stack.operator_key, retry_s=600) as client,
    ):
        transport = stack.environment()["CAPSETTLE_TRANSPORT"]
        typer.echo(f"Streaming over {'Apache Kafka' if transport == 'kafka' else 'Redis Streams'}")
        try:
            player.play(client, loaded.case, shuffle=shuffle)
            player.close_days(client)
        except BlockedError as error:
            with calculation_errors_as_bad_input():
                settle(loaded.case, scope)  # if the case is at fault, this says where
            raise OperatingError(str(error)) from None
        results = collector.collect(client, with_sites=sites)
        alerts = client.rows("/v1/alerts/history")
    findings = [*result_findings(results), *loaded.findings]
    write_results(results, findings, out)
    (out / "alerts.csv").write_bytes(to_csv(for_display(alerts)))
    print_summary(results, findings)
    typer.echo(f"Results in {scope} scope are in {out}")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(replay)
