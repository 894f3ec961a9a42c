"""XML as a tree whose elements know their line. Namespaces and letter case are dropped."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.parsers import expat

from capsettle.formats import limits
from capsettle.formats.source import Source

_FEW_CHILDREN = 32


@dataclass(slots=True, eq=False)
class Element:
    """`name` is in lower case; the methods take names as the schemas spell them."""

    name: str
    line: int
    attributes: dict[str, str]
    children: list["Element"]
    content: str = ""
    _by_name: dict[str, list["Element"]] | None = None

    def all(self, name: str) -> list["Element"]:
        name = name.lower()
        if len(self.children) < _FEW_CHILDREN:
            return [child for child in self.children if child.name == name]
        # Index the children by name, or repeated look-ups in a huge element would take quadratic time.
        if self._by_name is None:
            self._by_name = {}
            for child in self.children:
                self._by_name.setdefault(child.name, []).append(child)
        return self._by_name.get(name, [])

    def find(self, *path: str) -> "Element | None":
        element = self
        for name in path:
            if not (found := element.all(name)):
                return None
            element = found[0]
        return element

    def text(self, *path: str) -> str | None:
        """The text at a path; None if it is absent or blank."""
        found = self.find(*path)
        return (found.content.strip() or None) if found else None

    def anywhere(self, name: str) -> Iterator["Element"]:
        """The outermost elements of this name, which may be this one."""
        if self.name == name.lower():
            yield self
        else:
            for child in self.children:
                yield from child.anywhere(name)


@lru_cache(maxsize=1024)
def _local_name(name: str) -> str:
    return name.rpartition(":")[2].lower()


def parse_xml(data: bytes, source: Source) -> Element:
    """The root of a UTF-8 document. One with a DTD is refused, so no entity is ever expanded or fetched."""
    if len(data) > limits.XML_BYTES:
        raise source.error("too_large", f"is over the {limits.XML_BYTES // limits.MIB} MiB limit for XML")
    body = data.lstrip()
    lines_before = data.count(b"\n", 0, len(data) - len(body))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element("", 0, {}, [])]
    count = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        element = Element(_local_name(name), parser.CurrentLineNumber + lines_before, attributes, [])
        if count > limits.XML_ELEMENTS or len(open_elements) > limits.XML_DEPTH:
            most = f"{limits.XML_ELEMENTS:,} elements or {limits.XML_DEPTH} levels"
            raise source.error("too_large", f"has more than {most}; split it", element.line)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def characters(text: str) -> None:
        element = open_elements[-1]
        if not element.children and len(element.content) < limits.CELL_LENGTH:
            element.content += text

    def doctype(*_: object) -> None:
        message = "has a DOCTYPE; XML with a DTD or entities is refused, and no supported format uses them"
        raise source.error("unsafe_xml", message, parser.CurrentLineNumber + lines_before)

    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.EndElementHandler, parser.StartDoctypeDeclHandler = lambda _: open_elements.pop(), doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        message = f"is damaged or cut short: {expat.ErrorString(error.code)}"
        raise source.error("bad_xml", message, error.lineno + lines_before) from None
    return open_elements[0].children[0]
