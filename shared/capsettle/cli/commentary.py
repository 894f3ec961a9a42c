"""The demo's running account of an event, from the same API that the console reads."""

from datetime import datetime

import polars as pl
from rich.console import Console

from capsettle.cli.summary import KINDS
from capsettle.cli.terminal import dollars, table
from capsettle.client import Client
from capsettle.rules.bill_lines import is_charge
from capsettle.rules.calendar import EASTERN, INTERVAL, floor_to
from capsettle.rules.kinds import PAI

_STYLES = {"critical": "bold red", "warning": "yellow", "info": "cyan"}
_SELLERS_NAMED = 3
NOTABLE_SHORTFALL_MW = 0.5


class Commentary:
    def __init__(self, client: Client, console: Console) -> None:
        self._client = client
        self._console = console
        self._alerts_printed = 0
        self._corrections_printed = 0
        self._charges_cents = 0

    def __call__(self, now: datetime) -> None:
        self.print_alerts()
        clock = f"{now.astimezone(EASTERN):%H:%M}"
        sellers = self._client.rows("/v1/performance/sellers", end=floor_to(now, INTERVAL))
        latest = sellers.filter(start=floor_to(now, INTERVAL) - INTERVAL)
        charges_cents = int(sellers["charge_cents"].sum())
        if not latest.is_empty():
            self._console.print(f"{clock}  {_describe_interval(latest)}", soft_wrap=True)
        corrected = int(self._client.rows("/v1/receipts")["corrected"].sum())
        if corrected > self._corrections_printed:
            change = f"from {dollars(self._charges_cents)} to {dollars(charges_cents)}"
            news = (
                f"{corrected - self._corrections_printed} readings are corrected, and charges move {change}"
            )
            self._console.print(f"{clock}  {news}", style="magenta", soft_wrap=True)
        self._corrections_printed, self._charges_cents = corrected, charges_cents

    def print_alerts(self) -> None:
        history = self._client.rows("/v1/alerts/history")
        # Each participant has its own copy of an event's alerts.
        is_copy = (pl.col("type") == "event") & pl.col("participant").is_not_null()
        is_news = (pl.col("state") == "open") & ~is_copy
        for alert in history.slice(self._alerts_printed).filter(is_news).to_dicts():
            text = f"{alert['time'].astimezone(EASTERN):%H:%M}  ALERT {alert['message']}"
            self._console.print(text, style=_STYLES[alert["severity"]], soft_wrap=True)
        self._alerts_printed = history.height


def _describe_interval(sellers: pl.DataFrame) -> str:
    kind = KINDS[PAI if PAI in sellers["kind"] else sellers["kind"][0]]
    mw = sellers.group_by("seller").agg(pl.col("measured_mw", "no_data_mw").sum().cast(pl.Float64))
    short = mw.select("seller", "measured_mw").filter(pl.col("measured_mw") >= NOTABLE_SHORTFALL_MW)
    short = short.sort("measured_mw", descending=True)
    named = [f"{seller} {short_mw:,.1f} MW" for seller, short_mw in short.head(_SELLERS_NAMED).iter_rows()]
    if short.height > _SELLERS_NAMED:
        named.append(f"{short.height - _SELLERS_NAMED} more")
    waiting = f"; no data yet for {total:,.1f} MW" if (total := mw["no_data_mw"].sum()) else ""
    return f"{kind:<13}  short: {', '.join(named) or 'no one'}{waiting}"


def print_bills(client: Client, console: Console) -> None:
    bills, cents = client.rows("/v1/bills"), pl.col("amount_cents")
    totals = (
        bills.with_columns(pl.col("participant").fill_null(""), pl.col("bill_month").dt.strftime("%b %Y"))
        .group_by("participant", "line", maintain_order=True)
        .agg(
            pl.col("bill_month"),
            pl.when(is_charge(bills)).then(-cents).otherwise(cents).sum(),
        )
        .sort("participant", "line")
    )
    rows = [
        (f"{participant}: {line}", " to ".join(dict.fromkeys((months[0], months[-1]))), dollars(amount))
        for participant, line, months, amount in totals.iter_rows()
    ]
    console.print(table(("The bills (charges are negative)", "Billed", "Amount"), rows, most_rows=len(rows)))
