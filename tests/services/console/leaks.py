"""Every route there is, the requests to try on each, and what in an answer would betray the rival."""

import io
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from urllib.parse import quote, quote_plus

import polars as pl
from fastapi.routing import iter_route_contexts

from capsettle.contracts.frames import unpack
from capsettle.formats.results import for_display
from capsettle.runtime.bus import connect
from capsettle.runtime.catalogue import load_service
from capsettle.runtime.http.app import build_app
from capsettle.runtime.service import Runtime
from tests.support.bus import settings_from
from tests.support.two_sellers import DAY, OWN, RIVAL, RIVALS_WORD

# Beside what the rival's rows hold. A required one that is in neither place fails the test.
_ALSO = {
    "day": [str(DAY)],
    "service": ["registry"],
    "participant": [RIVAL],
    "report": ["frr_obligations"],
    "submission": ["all-registrations"],
    "resource": ["JOINT-GEN"],
}
_NUMBER = re.compile(r"(?<![\w.-])-?(\d[\d,]*(?:\.\d+)?)(?![\w-])")
_TELLING_DIGITS = 5


def own_routes(stack, service):
    """The `(method, path)` of all that a service's port answers, whether documented or not."""
    settings = settings_from(stack.environment())
    app = build_app(Runtime(load_service(service), settings, connect(settings)))
    routes = iter_route_contexts(app.routes)
    return [(method, route.path_format) for route in routes for method in sorted(route.methods or ["GET"])]


def filled(path, value=lambda _: "1"):
    return re.sub(r"\{(\w+)\}", lambda match: quote(str(value(match[1])), safe=""), path)


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    parameters: dict

    @classmethod
    def all_in(cls, document):
        return [
            cls(method.upper(), path, {each["name"]: each for each in operation.get("parameters", ())})
            for path, operations in document["paths"].items()
            for method, operation in operations.items()
        ]

    def choices(self, name):
        schema = self.parameters[name]["schema"]
        if schema.get("type") == "integer" and self.parameters[name].get("required"):
            return [1]
        return [value for each in (schema, *schema.get("anyOf", ())) for value in each.get("enum", ())]

    def requests(self, rivals):
        """`(path, query)`: plainly in each format, then with each parameter pointed at the rival."""
        values = {
            name: self.choices(name) or rivals.values_of(name)
            for name, each in self.parameters.items()
            if each["in"] != "header"
        }
        required = [name for name in values if self.parameters[name].get("required")]
        assert all(values[name] for name in required), f"add a value for {self.path} to _ALSO"
        plain = {name: values[name][0] for name in required}
        variants = [plain, *(plain | {name: value} for name in values for value in values[name])]
        for given in map(dict, dict.fromkeys(tuple(each.items()) for each in variants)):
            query = {name: value for name, value in given.items() if self.parameters[name]["in"] == "query"}
            if query.get("format") != "json":
                yield filled(self.path, given.get), query


def text_of(answer):
    kind = answer.headers.get("Content-Type", "")
    if "arrow" in kind:
        rows = unpack(answer.content)
        return f"{rows.write_json()} {for_display(rows).write_json()}"
    if "spreadsheet" in kind or "zip" in kind:
        with zipfile.ZipFile(io.BytesIO(answer.content)) as book:
            return " ".join(book.read(name).decode() for name in book.namelist() if "theme" not in name)
    return answer.text


def figures_in(text):
    """A comma may part thousands or fields, so both readings are taken."""
    found = set(_NUMBER.findall(text))
    numbers = {each.replace(",", "") for each in found} | {part for each in found for part in each.split(",")}
    return {Decimal(each) for each in numbers if each}


class Rivals:
    """The rival's names and figures, as an operator finds them in every listing."""

    def __init__(self, listings):
        self._values = defaultdict(list)
        theirs, others = set(), set()
        for rows in listings.values():
            is_theirs = pl.any_horizontal(
                False, pl.col(pl.String).str.contains(f"(?i){RIVALS_WORD}")
            ).fill_null(False)
            is_own = pl.any_horizontal(False, pl.col(pl.String).str.contains(f"{OWN}|KESTREL")).fill_null(
                False
            )
            theirs |= _figures(rows.filter(is_theirs))
            others |= _figures(rows.filter(~is_theirs & (is_own | ~is_theirs.any())))
            for name, column in rows.filter(is_theirs).select(pl.col(pl.String)).to_dict().items():
                self._values[name] += column.drop_nulls().head(1).to_list()
        self.figures = {
            each for each in theirs - others if len(each.normalize().as_tuple().digits) >= _TELLING_DIGITS
        }

    def values_of(self, parameter):
        return sorted({*_ALSO.get(parameter, ()), *self._values[parameter]})

    def shown_by(self, answer):
        """An error, or a form on a page, may repeat the name that was asked for."""
        text = text_of(answer)
        if not answer.is_success or "html" in answer.headers.get("Content-Type", ""):
            url = answer.request.url
            for asked in (*url.params.values(), *url.path.split("/")):
                for form in (asked, quote(asked), quote_plus(asked)) if RIVALS_WORD in asked.lower() else ():
                    text = text.replace(form, "")
        return {*re.findall(rf"(?i){RIVALS_WORD}[\w-]*", text), *(figures_in(text) & self.figures)}


def _figures(rows):
    frames = (rows.select(pl.selectors.numeric()), for_display(rows).select(pl.selectors.numeric()))
    return {abs(Decimal(str(value))) for frame in frames for column in frame for value in column.drop_nulls()}
