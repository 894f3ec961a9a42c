"""Names that are probably a slip of the hand for another."""

from collections.abc import Iterable
from difflib import get_close_matches

_LEAST_LIKENESS = 0.75  # on difflib's scale, from 0 for nothing in common to 1 for the same text


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that was likely meant, if any is close. Case, spaces and punctuation are ignored."""
    by_letters = {_letters_of(each): each for each in sorted(known, reverse=True) if each != name}
    matches = get_close_matches(_letters_of(name), by_letters, n=1, cutoff=_LEAST_LIKENESS)
    return by_letters[matches[0]] if matches else None


def _letters_of(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
