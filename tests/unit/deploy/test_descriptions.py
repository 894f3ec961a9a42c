"""The compose file, the manifests and the manual, as far as they can be checked with no engine or cluster."""

import os
import re
from urllib.parse import urlsplit

import kubernetes_validate
import pytest
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema
from jsonschema import validate

from capsettle.local.jars import KAFKA_VERSION
from capsettle.runtime.settings import SERVICES, Settings
from tests.support import settings_table
from tests.support.paths import ROOT

COMPOSE_TEXT = (ROOT / "docker-compose.yml").read_text()
COMPOSE = yaml.safe_load(COMPOSE_TEXT)
OBJECTS = [
    item
    for path in sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))
    for document in yaml.safe_load_all(path.read_text())
    for item in document.get("items", [document])
]
REQUIRED = re.compile(r"\$\{(\w+):\?[^}]*\}")
SECRET = "a-secret-that-is-long-enough-for-anything"


def named(kind, name):
    (found,) = (each for each in OBJECTS if (each["kind"], each["metadata"]["name"]) == (kind, name))
    return found


@pytest.fixture
def settings_under(monkeypatch):
    def load(environment):
        assert environment.keys() <= settings_table.every_setting().keys()
        for name in [name for name in os.environ if name.startswith("CAPSETTLE_")]:
            monkeypatch.delenv(name)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        return Settings.load()

    return load


def test_the_manual_gives_every_setting_with_its_meaning():
    assert [
        name for name, (_, field) in settings_table.every_setting().items() if not field.description
    ] == []
    assert settings_table.PAGE.read_text() == settings_table.page_in_step(), (
        "run: python -m tests.support.settings_table"
    )


def test_the_compose_file_follows_its_specification_and_checks_every_containers_health():
    validate(COMPOSE, get_builtin_schema("vendor.compose-spec"))
    containers = COMPOSE["services"]
    assert containers.keys() == {*SERVICES, "kafka", "postgres", "redis"}
    assert all(container["healthcheck"]["test"] for container in containers.values())
    assert [port for each in containers.values() for port in each.get("ports", ())] == ["127.0.0.1:8400:8400"]
    assert containers["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_compose_has_no_default_secret_and_the_manual_makes_each_one():
    assert "${" not in REQUIRED.sub("", COMPOSE_TEXT)
    for container in COMPOSE["services"].values():
        for name, value in container["environment"].items():
            if re.search("PASSWORD|SECRET|KEY|AUTH|DATABASE_URL|REDIS_URL", name):
                assert REQUIRED.search(value), name
    made = re.search(r"for name in (.*); do", settings_table.PAGE.read_text())[1]
    assert set(made.split()) == set(REQUIRED.findall(COMPOSE_TEXT))


@pytest.mark.parametrize("name", SERVICES)
def test_under_compose_a_service_listens_where_the_others_look_for_it(name, settings_under):
    container = COMPOSE["services"][name]
    settings = settings_under(
        {key: REQUIRED.sub(SECRET, value) for key, value in container["environment"].items()}
    )
    address = urlsplit(settings.url_of(name))

    assert container["command"] == ["run", name]
    assert (address.hostname, address.port) == ("127.0.0.1" if name == "console" else name, settings.port)
    assert name != "alerting" or settings.console_url == "http://console:8400"


@pytest.mark.parametrize("name", SERVICES)
def test_on_kubernetes_a_service_listens_where_the_others_look_for_it(name, settings_under):
    pod, service = named("Deployment", name)["spec"]["template"], named("Service", name)["spec"]
    (container,), (port,) = pod["spec"]["containers"], service["ports"]
    secrets = re.findall(r"--from-literal=(CAPSETTLE_\w+)=", settings_table.PAGE.read_text())
    own = {each["name"]: each.get("value", SECRET) for each in container["env"]}
    settings = settings_under(named("ConfigMap", "capsettle")["data"] | dict.fromkeys(secrets, SECRET) | own)

    assert container["args"] == ["run", name]
    assert service["selector"] == pod["metadata"]["labels"]
    assert container["ports"] == [{"name": port["targetPort"], "containerPort": settings.port}]
    assert name == "console" or settings.url_of(name) == f"http://{name}:{port['port']}"
    assert name != "alerting" or settings.console_url == "http://console:8400"
    assert pod["spec"]["securityContext"]["runAsNonRoot"]


def test_the_manifests_follow_the_kubernetes_schemas():
    for each in OBJECTS:
        assert kubernetes_validate.validate(each, "1.33", strict=True) == "1.33"


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    lines = [line.split() for line in (ROOT / "deploy" / "Dockerfile").read_text().splitlines() if line]
    copied = [name for word, *rest in lines if word == "COPY" and "=" not in rest[0] for name in rest[:-1]]
    assert {"shared", "services", "requirements.lock"} <= set(copied)
    assert all((ROOT / name).exists() for name in copied)
    assert int([rest[0] for word, *rest in lines if word == "USER"][-1].split(":")[0]) > 0
