"""What a Green Button ReadingType says about its values, by the codes of NAESB REQ.21."""

import re
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

from capsettle.formats.readers.green_button_links import Channel
from capsettle.formats.source import Source, printable, quoted
from capsettle.formats.xml_tree import Element


class Flow(StrEnum):
    DELIVERED = "1"
    NET = "4"
    RECEIVED = "19"


_UNITS = {"72": "Wh", "38": "W"}
_SERVICES = {"1": "gas", "2": "water"}
_OTHER_UNITS = {"169": "gas, in therms", "119": "gas, in cubic feet", "42": "cubic metres", "73": "VArh"}
_RUNNING_TOTALS = ("1", "2", "3", "9")
_EXTREMES = ("8", "9")
_NUMBER = re.compile(r"[+-]?[0-9]{1,25}(\.[0-9]{0,25})?")
_KILO = 3


@dataclass(frozen=True)
class ReadingType:
    """A value times ten to the `power` is in `unit`."""

    flow: str
    unit: str
    power: int
    seconds: str | None
    quality: str | None

    def scaled(self, value: str | None) -> str | None:
        if value is None or _NUMBER.fullmatch(value):
            return value and f"{value}e{self.power}"
        # Whatever else the reader of numbers might accept would miss the multiplier.
        return f"{value} (×10^{self.power})" if re.search("[0-9]", value) else value


def reading_type(channel: Channel, source: Source) -> ReadingType | None:
    """None, with a finding that says why, if the channel is not electric load."""
    said = channel.reading_type or Element("", channel.blocks[0].line, {}, [])
    if why := _why_not_load(channel, said):
        meter = f"meter {printable(channel.meter)}" if channel.meter else "the meter"
        source.note("not_load", f"readings of {meter} are left out: {why}", said.line)
        return None
    power, unit = said.text("powerOfTenMultiplier") or "0", _UNITS.get(said.text("uom") or "")
    if not re.fullmatch("[+-]?[0-9]{1,2}", power):
        raise source.error(
            "bad_value", f"{quoted(power)} is not a power of ten", said.line, "powerOfTenMultiplier"
        )
    if not (named := f"k{unit}" if unit else source.options.unit):
        raise source.error("needs_option", "has no ReadingType with a unit; give --unit", said.line)
    return ReadingType(
        _flow(said),
        named,
        int(power) - (_KILO if unit else 0),
        said.text("intervalLength"),
        said.text("defaultQuality"),
    )


def _flow(said: Element) -> str:
    flow = said.text("flowDirection")
    return Flow.DELIVERED.value if flow in (None, "0") else str(flow)


def _why_not_load(channel: Channel, said: Element) -> str | None:
    service = channel.service.text("ServiceCategory", "kind") if channel.service else None
    if service not in (None, "0"):
        return f"it measures {_SERVICES.get(str(service), 'another service')}, which is not electric load"
    if (uom := said.text("uom")) and uom not in _UNITS:
        return (
            f"they measure {_OTHER_UNITS.get(uom, f'in unit {printable(uom)}')}, which is not electric load"
        )
    if said.text("commodity") in ("7", "8"):
        return "they measure gas, which is not electric load"
    if _flow(said) not in list(Flow):
        return f"their flow direction {quoted(_flow(said))} is not 1 (delivered), 4 (net) or 19 (received)"
    if uom == "38" and said.text("dataQualifier") in _EXTREMES:
        return "they are peak demands, not averages"
    if said.text("accumulationBehaviour") in _RUNNING_TOTALS and _only_rises(channel):
        return "they are a register's running totals, not the use in each interval"
    return None


def _only_rises(channel: Channel) -> bool:
    texts = (one.text("value") or "" for block in channel.blocks for one in block.all("IntervalReading"))
    values = [float(text) for text in texts if _NUMBER.fullmatch(text)]
    steps = [late - early for early, late in pairwise(values)]
    return all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
