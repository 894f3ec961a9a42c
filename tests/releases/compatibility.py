"""Finds the changes that would break a program written against a release.

Each public function takes the release's description and today's, and returns a sentence for each break.
Schemas are compared by structure, so their names and their prose are free to change.
"""

from dataclasses import dataclass
from functools import reduce

INPUT, OUTPUT = "input", "output"

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
# Facts that `surface` adds to a schema. Once a release has stated one, it must stay the same.
_FIXED_FACTS = ("x-key", "x-position", "x-repeats", "x-variable")


def input_breaks(old, new):
    """For schemas by name: commands, tables or methods."""
    breaks = [f"{name} is gone" for name in old if name not in new]
    for name in old:
        if name in new:
            breaks += _Comparison(old[name], new[name], INPUT).schemas(name, old[name], new[name])
    return breaks


def openapi_breaks(old, new):
    inputs, outputs = _Comparison(old, new, INPUT), _Comparison(old, new, OUTPUT)
    breaks = []
    for path, operations in old["paths"].items():
        for method, was in operations.items():
            route = f"{method.upper()} {path}"
            now = new["paths"].get(path, {}).get(method)
            if now is None:
                breaks.append(f"{route} is gone")
                continue
            if now["operationId"] != was["operationId"]:
                breaks.append(f"{route} has the operation id {now['operationId']}, not {was['operationId']}")
            breaks += inputs.schemas(route, _request_schema(was), _request_schema(now))
            breaks += outputs.schemas(route, _response_schema(was), _response_schema(now))
    return breaks


def _request_schema(operation):
    """An operation's parameters and bodies, as the fields of one object."""
    properties, required = {}, []
    for parameter in operation.get("parameters", ()):
        name = f"{parameter['in']} {parameter['name']}"
        properties[name] = parameter["schema"]
        if parameter.get("required"):
            required.append(name)
    if body := operation.get("requestBody"):
        properties["body"] = _content_schema(body)
        if body.get("required"):
            required.append("body")
    return {"properties": properties, "required": required}


def _response_schema(operation):
    responses = operation["responses"].items()
    return {"properties": {f"response {status}": _content_schema(each) for status, each in responses}}


def _content_schema(body):
    content = body.get("content", {})
    return {"properties": {media_type: each.get("schema", {}) for media_type, each in content.items()}}


def asyncapi_breaks(old, new):
    """A message is both: today's code reads the release's, and the release's consumers read today's."""
    was, now = message_schemas(old), message_schemas(new)
    breaks = []
    for (address, message_type), schema in was.items():
        where = f"{message_type} on {address}"
        if (address, message_type) not in now:
            breaks.append(f"{where} is gone")
            continue
        for direction in (INPUT, OUTPUT):
            breaks += _Comparison(old, new, direction).schemas(where, schema, now[address, message_type])
    return list(dict.fromkeys(breaks))


def message_schemas(asyncapi):
    """By topic address and the message's `type`."""
    schemas = {}
    for channel in asyncapi["channels"].values():
        for message in channel["messages"].values():
            payload = _resolved(asyncapi, _resolved(asyncapi, message)["payload"])
            schemas[channel["address"], payload["properties"]["type"]["default"]] = payload
    return schemas


def answer_breaks(where, old, new):
    """For two JSON answers, which must be equal except that today's objects may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        breaks = [f"{where}: {name} is gone" for name in old if name not in new]
        for name in old:
            if name in new:
                breaks += answer_breaks(f"{where}: {name}", old[name], new[name])
        return breaks
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{where} has {len(new)} items, not {len(old)}"]
        pairs = enumerate(zip(old, new, strict=True))
        return [each for index, pair in pairs for each in answer_breaks(f"{where}[{index}]", *pair)]
    return [] if old == new and type(old) is type(new) else [f"{where} is {new!r}, not {old!r}"]


@dataclass(frozen=True)
class _Comparison:
    """An input must still accept all that it did. An output must still hold all that it did."""

    old_document: dict
    new_document: dict
    direction: str

    def schemas(self, where, old, new, enclosing=()):
        pair = (id(old), id(new))
        if pair in enclosing:  # a schema that contains itself
            return []
        old, new = _resolved(self.old_document, old), _resolved(self.new_document, new)
        fixed = (*_FIXED_FACTS, "default") if self.direction == INPUT else _FIXED_FACTS
        breaks = [
            f"{where} has {fact} {new.get(fact)!r}, not {old[fact]!r}"
            for fact in fixed
            if fact in old and new.get(fact) != old[fact]
        ]
        olds, news = _alternatives(self.old_document, old), _alternatives(self.new_document, new)
        if self.direction == INPUT:
            groups = [[(was, now) for now in news] for was in olds]
        else:
            groups = [[(was, now) for was in olds] for now in news]
        for candidates in groups:  # one compatible candidate in each group is enough
            found = [
                self._same_type(where, was, now, (*enclosing, pair))
                for was, now in candidates
                if self._types_agree(was, now)
            ]
            breaks += min(found, key=len, default=[f"{where} is {_types(news)}, not {_types(olds)}"])
        return breaks

    def _types_agree(self, old, new):
        narrow, wide = (old, new) if self.direction == INPUT else (new, old)
        if "type" not in wide:
            return True
        return narrow.get("type") == wide["type"] or (narrow.get("type"), wide["type"]) == (
            "integer",
            "number",
        )

    def _same_type(self, where, old, new, enclosing):
        breaks = []
        for name, schema in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                breaks += self.schemas(f"{where}: {name}", schema, new["properties"][name], enclosing)
            else:
                breaks.append(f"{where}: {name} is gone")
        for keyword in ("items", "additionalProperties"):
            if isinstance(old.get(keyword), dict) and isinstance(new.get(keyword), dict):
                breaks += self.schemas(f"{where}[]", old[keyword], new[keyword], enclosing)
        if _choices(old) and _choices(new):
            breaks += [f"{where} has lost {each!r}" for each in _choices(old) if each not in _choices(new)]
        columns = new.get("x-columns", {})
        for name, dtype in old.get("x-columns", {}).items():
            if columns.get(name) != dtype:
                breaks.append(f"{where}: the column {name} is {columns.get(name, 'gone')}, not {dtype}")
        narrowed = _new_demands(old, new) if self.direction == INPUT else _lost_guarantees(old, new)
        return breaks + [f"{where}{each}" for each in narrowed]


def _new_demands(old, new):
    for name in new.get("required", ()):
        if name not in old.get("required", ()):
            yield f": {name} is newly required"
    if _choices(new) and not _choices(old):
        yield f" takes only {_choices(new)}"
    if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
        yield " refuses unknown fields"
    for keyword in ("pattern", "format"):
        if keyword in new and new[keyword] != old.get(keyword):
            yield f" has a new {keyword}"
    for keyword in (*_LOWER_BOUNDS, *_UPPER_BOUNDS):
        looser = min if keyword in _LOWER_BOUNDS else max
        if keyword in new and (keyword not in old or looser(old[keyword], new[keyword]) != new[keyword]):
            yield f" has a tighter {keyword}"


def _lost_guarantees(old, new):
    for name in old.get("required", ()):
        if name in new.get("properties", {}) and name not in new.get("required", ()):
            yield f": {name} may be left out"
    if "format" in old and new.get("format") != old["format"]:
        yield f" is not a {old['format']}"


def _resolved(document, schema):
    """What a `$ref` points to, along with whatever is written beside it."""
    if "$ref" not in schema:
        return schema
    target = reduce(dict.__getitem__, schema["$ref"].removeprefix("#/").split("/"), document)
    return _resolved(document, target) | {key: value for key, value in schema.items() if key != "$ref"}


def _alternatives(document, schema):
    schema = _resolved(document, schema)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [each for option in options for each in _alternatives(document, option)]
    return [schema]


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _types(alternatives):
    return " or ".join(each.get("type", "anything") for each in alternatives)
