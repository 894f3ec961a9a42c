"""The comparisons report each kind of break, and let additions pass."""

import pytest
import typer

from tests.releases import FOLDER, read_json, surface
from tests.releases.compatibility import answer_breaks, asyncapi_breaks, input_breaks, openapi_breaks


def breaks_after(change, file, compare):
    old, new = (read_json(FOLDER / "v1" / file) for _ in range(2))
    change(new)
    return compare(old, new)


def schema(document, name):
    return document["components"]["schemas"][name]


def bills(document):
    return document["paths"]["/v1/bills"]["get"]


def parameter(document, name):
    return next(each for each in bills(document)["parameters"] if each["name"] == name)


@pytest.mark.parametrize(
    ("change", "reported"),
    [
        (lambda api: api["paths"].pop("/v1/bills"), "GET /v1/bills is gone"),
        (lambda api: bills(api).update(operationId="bills"), "has the operation id bills"),
        (lambda api: bills(api)["parameters"].remove(parameter(api, "limit")), "query limit is gone"),
        (lambda api: parameter(api, "participant").update(required=True), "participant is newly required"),
        (lambda api: parameter(api, "format")["schema"]["enum"].remove("csv"), "has lost 'csv'"),
        (lambda api: parameter(api, "limit")["schema"].update(maximum=10), "has a tighter maximum"),
        (lambda api: parameter(api, "limit")["schema"].update(default=10), "has default 10, not 1000"),
        (lambda api: schema(api, "Receipt")["properties"].pop("rejected"), "rejected is gone"),
        (lambda api: schema(api, "Page")["required"].remove("total"), "total may be left out"),
        (lambda api: schema(api, "Page")["properties"]["total"].update(type="string"), "string, not integer"),
    ],
)
def test_a_break_in_the_routes_is_reported(change, reported):
    breaks = breaks_after(change, "openapi.json", openapi_breaks)
    assert breaks
    assert all(reported in each for each in breaks)


def test_typed_rows_a_new_schema_name_and_an_optional_parameter_break_nothing():
    def change(api):
        schemas = api["components"]["schemas"]
        schemas["BillRow"] = {
            "type": "object",
            "properties": {"line": {"type": "string"}},
            "required": ["line"],
        }
        rows = {"type": "array", "items": {"$ref": "#/components/schemas/BillRow"}}
        schemas["BillPage"] = schemas["Page"] | {
            "properties": schemas["Page"]["properties"] | {"items": rows}
        }
        answer = bills(api)["responses"]["200"]["content"]["application/json"]
        answer["schema"] = {"$ref": "#/components/schemas/BillPage"}
        bills(api)["parameters"].append({"in": "query", "name": "pool", "schema": {"type": "string"}})

    assert breaks_after(change, "openapi.json", openapi_breaks) == []


@pytest.mark.parametrize(
    ("change", "reported"),
    [
        (lambda api: api["channels"].pop("audit.v1"), "on capsettle.audit.v1 is gone"),
        (lambda api: schema(api, "ReadingsAccepted")["properties"].pop("shard"), "shard is gone"),
        (lambda api: schema(api, "ReadingsSubmitted")["required"].append("csv"), "csv is newly required"),
        (
            lambda api: schema(api, "ReadingsAccepted")["properties"]["readings"]["x-columns"].pop("kw"),
            "the column kw is gone",
        ),
    ],
)
def test_a_break_in_the_messages_is_reported(change, reported):
    breaks = breaks_after(change, "asyncapi.json", asyncapi_breaks)
    assert breaks
    assert all(reported in each for each in breaks)


def command(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return surface.command_schemas("settle", typer.main.get_command(app))


def test_a_flag_may_be_added_but_not_removed_or_made_required():
    def released(case: str, out: str = "results"): ...
    def added(folder: str, out: str = "results", quiet: bool = False): ...
    def removed(case: str): ...
    def required(case: str, out: str = typer.Option()): ...

    assert input_breaks(command(released), command(added)) == []
    assert input_breaks(command(released), command(removed)) == ["settle: --out is gone"]
    assert "settle: --out is newly required" in input_breaks(command(released), command(required))


@pytest.mark.parametrize(
    ("submit", "reported"),
    [
        (lambda self, table, data, extra=None, id=None: None, []),
        (lambda self, table, data: None, ["submit: id is gone"]),
        (lambda self, table, data, *, id=None, sender: None, ["submit: sender is newly required"]),
        (lambda self, table, *, data, id=None: None, ["submit: data has x-position None, not 2"]),
        (None, ["submit is gone"]),
    ],
)
def test_a_method_must_take_every_call_that_it_took(submit, reported):
    class Released:
        def submit(self, table, data, *, id=None): ...

    today = type("Today", (), {"submit": submit})
    assert input_breaks(surface.methods(Released), surface.methods(today)) == reported


@pytest.mark.parametrize(
    ("today", "reported"),
    [
        ([{"amount": "1.00", "pool": "pai"}], []),
        ([{"amount": "1.01"}], ["bills[0]: amount is '1.01', not '1.00'"]),
        ([{}], ["bills[0]: amount is gone"]),
        ([], ["bills has 0 items, not 1"]),
    ],
)
def test_an_answer_may_only_gain_fields(today, reported):
    assert answer_breaks("bills", [{"amount": "1.00"}], today) == reported
