"""Tables and dollars in a terminal."""

from collections.abc import Sequence
from decimal import Decimal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def terminal() -> Console:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 160  # a pipe has no edge, and a cut figure is a wrong one
    return console


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], most_rows: int = 25) -> Table:
    untold = len(rows) - most_rows
    caption = f"and {untold:,} more in the result files" if untold > 0 else None
    shown = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False)
    shown.add_column(headings[0], overflow="fold")
    for heading in headings[1:]:
        shown.add_column(heading, justify="right", no_wrap=True)
    for row in rows[:most_rows]:
        shown.add_row(*map(Text, row))
    return shown


def dollars(cents: int) -> str:
    return f"{'-' if cents < 0 else ''}${Decimal(abs(cents)).scaleb(-2):,.2f}"
