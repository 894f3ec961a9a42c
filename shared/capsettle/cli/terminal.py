"""Tables, dollars and untrusted text in a terminal. Rich is imported only when a table is printed."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

# Rich cuts or wraps at 80 columns when output is piped, and a cut figure is a wrong one.
_PIPED_FIGURES_WIDTH = 160
_PIPED_LISTING_WIDTH = 2_000


def terminal(piped_width: int = _PIPED_FIGURES_WIDTH) -> "Console":
    from rich.console import Console

    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = piped_width
    return console


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], most_rows: int = 25) -> "Table":
    """A table of figures: a name, then right-aligned columns that never wrap."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    omitted = len(rows) - most_rows
    caption = f"and {omitted:,} more in the result files" if omitted > 0 else None
    figures = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False)
    figures.add_column(headings[0], overflow="fold")
    for heading in headings[1:]:
        figures.add_column(heading, justify="right", no_wrap=True)
    for row in rows[:most_rows]:
        figures.add_row(*map(Text, row))
    return figures


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print every row of a listing, with times in Eastern. When piped, each row stays on one line."""
    from rich import box
    from rich.table import Table

    from capsettle.rules.calendar import EASTERN

    def format_cell(value: object) -> str:
        if isinstance(value, datetime):
            return f"{value.astimezone(EASTERN):%Y-%m-%d %H:%M %Z}"
        return plain(value)

    listing = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        listing.add_column(heading, overflow="fold")
    for row in rows:
        listing.add_row(*map(format_cell, row))
    terminal(_PIPED_LISTING_WIDTH).print(listing)


def dollars(cents: int) -> str:
    return f"{'-' if cents < 0 else ''}${Decimal(abs(cents)).scaleb(-2):,.2f}"


def plain(value: object) -> str:
    """The value as text without control characters, so that untrusted text cannot control the terminal."""
    text = "" if value is None else str(value)
    return "".join(char if char.isprintable() else " " for char in text)
