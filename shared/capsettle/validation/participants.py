"""Participants that no input names, which are most likely misspelt."""

from collections.abc import Collection

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.tables import TABLES
from capsettle.rules.case import Case
from capsettle.rules.explain.books import Books
from capsettle.validation.names import nearest_name
from capsettle.validation.reporting import printable, quoted

UNKNOWN_PARTICIPANT = "unknown_participant"
_PARTICIPANT_COLUMNS = ("seller", "buyer", "lse")
_NAMES_LISTED = 8


def known_participants(case: Case) -> set[str]:
    """Every seller, buyer and LSE that an input table names."""
    return {
        name
        for table in TABLES.values()
        for column in _PARTICIPANT_COLUMNS
        if column in table.schema
        for name in getattr(case, table.name)[column].drop_nulls().unique()
    }


def unknown_participant_warnings(case: Case, participant: str | None) -> list[Finding]:
    """For a key or an alert destination. It is only a warning, since either may come before the data."""
    known = known_participants(case)
    if participant is None or participant in known:
        return []
    return [_finding(f"no commitment or obligation names {printable(participant)} yet", participant, known)]


def require_known_participant(
    books: Books, billed: pl.DataFrame, participant: str | None, viewer: str | None = None
) -> None:
    """Refuse to compare a bill for a participant, or a sheet of participants, of whom nothing is known.

    A `viewer` is a participant that may not learn the others' names.
    """
    named = [participant] if participant else []
    if not named and "participant" in billed.columns:
        named = billed["participant"].drop_nulls().unique().sort().to_list()
    known = known_participants(books.case) | set(books.issued_lines()["participant"].drop_nulls())
    if named and known.isdisjoint(named):
        message = f"there is no participant named {quoted(named[0])}"
        raise InputError([_finding(message, named[0], () if viewer else known)])


def _finding(message: str, participant: str, known: Collection[str]) -> Finding:
    if nearest := nearest_name(participant, known):
        message += f"; did you mean {quoted(nearest)}?"
    elif known:
        more = ", …" if len(known) > _NAMES_LISTED else ""
        message += f"; the participants are {', '.join(map(quoted, sorted(known)[:_NAMES_LISTED]))}{more}"
    return Finding(code=UNKNOWN_PARTICIPANT, message=message, subject=printable(participant))
