"""Today's code offers all that each release did. No test here starts a server."""

import json
import pkgutil
from importlib.metadata import entry_points

import pytest

from capsettle.runtime.asyncapi import document as asyncapi_document
from capsettle.runtime.http.app import build_app
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Settings
from capsettle_console.routes.openapi import merge_documents
from tests.releases import RELEASES, read_json, surface
from tests.releases.compatibility import answer_breaks, asyncapi_breaks, input_breaks, openapi_breaks


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(surface.describe()))


@pytest.fixture(scope="module")
def openapi():
    """What the console serves, from applications that are built but never started or connected."""
    settings = Settings(
        database_url="postgresql://unused",
        redis_url="redis://unused",
        service_secret="s" * 16,
        transport="redis",
    )
    services = {entry.name: entry.load() for entry in entry_points(group="capsettle.services")}
    services = {"console": services.pop("console"), **services}  # where two have a route, the console's wins
    return merge_documents(
        {name: build_app(Runtime(each, settings, None)).openapi() for name, each in services.items()}
    )


def test_a_release_is_pinned():
    assert RELEASES


def test_every_route_parameter_and_field_is_still_offered(release, openapi):
    assert openapi_breaks(read_json(release / "openapi.json"), openapi) == []


def test_every_topic_and_message_field_is_still_offered(release):
    assert asyncapi_breaks(read_json(release / "asyncapi.json"), asyncapi_document()) == []


@pytest.mark.parametrize("part", ["commands", "tables", "client"])
def test_every_input_is_still_taken_and_no_new_one_is_required(release, today, part):
    assert input_breaks(read_json(release / "surface.json")[part], today[part]) == []


def test_every_setting_is_still_read_and_no_new_one_is_required(release, today):
    pinned = read_json(release / "surface.json")["settings"]
    assert input_breaks({"settings": pinned}, {"settings": today["settings"]}) == []


@pytest.mark.parametrize("part", ["metrics", "migrations"])
def test_what_was_released_is_unchanged(release, today, part):
    pinned = read_json(release / "surface.json")[part]
    assert pinned
    assert answer_breaks(part, pinned, today[part]) == []


@pytest.mark.parametrize(
    "name",
    [
        "capsettle.contracts.findings:InputError",
        "capsettle.runtime.errors:OperatingError",
        "capsettle.formats.options:ReadOptions",
    ],
)
def test_what_a_user_of_the_client_imports_is_still_there(name):
    assert isinstance(pkgutil.resolve_name(name), type)
