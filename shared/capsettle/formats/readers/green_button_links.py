"""Which meter and which kind of reading each block of a Green Button feed belongs to."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from capsettle.formats.source import Source
from capsettle.formats.xml_tree import Element

_LONGEST_LINK = 1000


@dataclass(frozen=True, eq=False)
class Entry:
    """An Atom entry's ESPI resource, and its links without the server's address."""

    resource: Element
    own: str
    others: tuple[str, ...]

    def trail(self) -> list[str]:
        """Where to look for its owner: itself, what its path lies under, and what it links to."""
        parts = self.own.split("/")
        return [*("/".join(parts[:count]) for count in range(len(parts), 0, -1)), *self.others]


@dataclass(frozen=True)
class Channel:
    """One series of readings. `service` and `reading_type` are None if the feed lacks them."""

    meter: str | None
    service: Element | None
    reading_type: Element | None
    blocks: list[Element]


class _Index:
    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.by_link: dict[str, set[Entry]] = defaultdict(set)
        for entry in entries:
            for link in filter(None, (entry.own, *entry.others)):
                self.by_link[link].add(entry)

    def linked(self, entry: Entry, what: str, source: Source) -> Entry | None:
        if len(self.entries) <= 1:
            return next(iter(self.entries), None)
        for link in entry.trail():
            if len(found := self.by_link.get(link, ())) == 1:
                return next(iter(found))
        message = f"has several of {what}, and no link says which one this belongs to"
        raise source.error("bad_link", message, entry.resource.line)


def channels(root: Element, source: Source) -> Iterator[Channel]:
    points, series, types = (
        _Index(list(_entries(root, name))) for name in ("UsagePoint", "MeterReading", "ReadingType")
    )
    blocks: dict[Entry, list[Element]] = defaultdict(list)
    for block in _entries(root, "IntervalBlock"):
        blocks[series.linked(block, "MeterReading", source) or block].append(block.resource)
    names = _meter_names(points.entries)
    for owner, owned in blocks.items():
        point, kind = points.linked(owner, "UsagePoint", source), types.linked(owner, "ReadingType", source)
        meter, service = (names[point], point.resource) if point else (None, None)
        yield Channel(meter, service, kind.resource if kind else None, owned)


def _entries(root: Element, name: str) -> Iterable[Entry]:
    seen = set()
    for entry in root.anywhere("entry"):
        links = [
            (link.attributes.get("rel"), _path(link.attributes.get("href", ""))) for link in entry.all("link")
        ]
        own = next((path for relation, path in links if relation == "self"), "")
        others = tuple(path for relation, path in links if relation != "self")[:100]
        for resource in entry.anywhere(name):
            # A batch may repeat a meter's entries with each of its blocks.
            said = (own, others, *((child.name, child.content) for child in resource.children))
            if name == "IntervalBlock" or not own or said not in seen:
                seen.add(said)
                yield Entry(resource, own, others)


def _path(href: str) -> str:
    return href[:_LONGEST_LINK].strip().rpartition("/resource/")[2].strip("/")


def _meter_names(points: list[Entry]) -> dict[Entry, str | None]:
    """A usage point's id; or its whole path, where two customers have the same id."""
    ids = Counter(path.rpartition("/")[2] for path in {point.own for point in points})
    return {
        point: (last if ids[last := point.own.rpartition("/")[2]] == 1 else point.own) or None
        for point in points
    }
