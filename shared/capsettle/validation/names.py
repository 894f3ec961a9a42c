"""Names that are probably a slip of the hand for another."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

_LEAST_LIKENESS = 0.75  # on difflib's scale, from 0 for nothing in common to 1 for the same text
_COMPANY_ENDING = re.compile(r"[\s,]+(llc|inc|corp|co|ltd|lp)\.?$")
# In a shorter word one letter is as likely to tell two names apart, as in CSP-A and CSP-B.
_LONG_WORD = re.compile(r"[^\W\d_]{4,}")
_ANY_LETTER = "?"


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that was likely meant, if any is close. Case, spaces and punctuation are ignored."""
    by_letters = {_letters_of(each): each for each in sorted(known, reverse=True) if each != name}
    matches = get_close_matches(_letters_of(name), by_letters, n=1, cutoff=_LEAST_LIKENESS)
    return by_letters[matches[0]] if matches else None


def near_duplicates(names: Iterable[str]) -> dict[str, str]:
    """Each name that differs from an earlier one only in its spelling or by one slip, with that one.

    This is stricter than `nearest_name`, since here both names may well be right.
    """
    found: dict[str, str] = {}
    by_spelling: dict[str, str] = {}
    by_slip: dict[str, str] = {}
    for name in names:
        text = _COMPANY_ENDING.sub("", name.casefold())
        spelling, slips = _letters_of(text) or text, list(_slips(text))
        earlier = [by_spelling.get(spelling), by_slip.get(spelling)]
        earlier += [(by_slip if _ANY_LETTER in slip else by_spelling).get(slip) for slip in slips]
        if other := next(filter(None, earlier), None):
            found[name] = other
        by_spelling.setdefault(spelling, name)
        for slip in slips:
            by_slip.setdefault(slip, name)
    return found


def _slips(text: str) -> Iterator[str]:
    """The name's letters with one of a long word's left out, swapped with the next, or `_ANY_LETTER`."""
    for word in _LONG_WORD.finditer(text):
        for at in range(*word.span()):
            before, after = _letters_of(text[:at]), _letters_of(text[at + 1 :])
            yield before + after
            if at + 1 < word.end():  # a last letter often numbers a series, as in GENCOA and GENCOB
                yield before + after[0] + text[at] + after[1:]
                yield before + _ANY_LETTER + after


def _letters_of(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
