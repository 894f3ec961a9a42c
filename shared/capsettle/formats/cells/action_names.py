"""The names of emergency actions. A name is matched whole, since one can be part of another."""

import re
from difflib import get_close_matches

from capsettle.formats.decoders.sheet import name_key
from capsettle.rules.tariff import SETTLING_ACTIONS

_SUFFIX = re.compile(r"(capacityemergency)?((nerc)?eea(level)?[0-3])?$")
_SHORT_FORMS = {
    r"\bmgmt\b": "management",
    r"\bbldg\b": "building",
    r"\bmax\b": "maximum",
    r"\bgen\b": "generation",
    r"\bncpl\b": "non-critical plant load",
    "&": "and",
}
_ALIASES = {
    "Emergency Voluntary Energy Only Demand Response": (
        "Emergency Voluntary Energy Only Demand Response Reductions"
    ),
    "Voltage Reduction Warning": "Voltage Reduction Warning and Reduction of Non-Critical Plant Load",
}
_HARMLESS = (
    "Post Contingency Local Load Relief Warning",
    "Post Contingency Local Load Relief Action",
    "Non-Market Post Contingency Local Load Relief Warning",
    "Non-Market Post Contingency Local Load Relief Action",
    "Minimum Generation Emergency Declaration",
    "Minimum Generation Event",
    "Local Minimum Generation Event",
    "Geomagnetic Disturbance Warning",
    "Geomagnetic Disturbance Action",
    "Heavy Load Voltage Schedule Warning",
    "Heavy Load Voltage Schedule Action",
    "HLV Warning",
    "HLV Action",
    "High System Voltage Action",
    "High System Voltages",
    "Conservative Operations",
    "Synchronized Reserve Event",
    "Synchronized Reserve Shortage",
    "Special Notice",
)


def _key(name: str) -> str:
    text = name[:200].lower()
    for short, long in _SHORT_FORMS.items():
        text = re.sub(short, long, text)
    return _SUFFIX.sub("", name_key(text), count=1)


_SETTLING = {_key(name): name for name in SETTLING_ACTIONS} | {
    _key(other): name for other, name in _ALIASES.items()
}
_HARMLESS_KEYS = frozenset(map(_key, _HARMLESS))


def settling_action(name: str) -> str | None:
    """The tariff's name for an action that bears on settlement, however PJM abbreviated it."""
    return _SETTLING.get(_key(name))


def is_harmless(name: str) -> bool:
    """Whether this is an alert, a drill, or another procedure known to declare nothing."""
    return _key(name) in _HARMLESS_KEYS or bool(re.search(r"\b(alert|advisory|drill|test)\b", name.lower()))


def likely_intended_action(name: str) -> str | None:
    """The settling action of which this looks like a misspelling."""
    close = get_close_matches(_key(name), _SETTLING, n=1, cutoff=0.9)
    return _SETTLING[close[0]] if close else None
