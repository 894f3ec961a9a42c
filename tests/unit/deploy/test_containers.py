"""What the tests would ask of a Docker engine, with a stand-in for the engine."""

from unittest.mock import patch

from testcontainers.core.config import testcontainers_config
from testcontainers.core.wait_strategies import LogMessageWaitStrategy

from tests.support import containers
from tests.support.bus import settings_from


def test_each_container_is_published_on_loopback_where_the_settings_point(monkeypatch):
    monkeypatch.setattr(testcontainers_config, "ryuk_disabled", True)
    with (
        patch("testcontainers.core.container.DockerClient") as engine,
        patch.object(LogMessageWaitStrategy, "wait_until_ready"),
        containers.servers() as environment,
    ):
        settings = settings_from(environment)

    created = engine.return_value.create.call_args_list
    published = [address for call in created for address in call.kwargs["ports"].values()]
    urls = [settings.database_url.get_secret_value(), settings.redis_url.get_secret_value()]
    for (host, port), url in zip(published, [*urls, settings.kafka_bootstrap_servers], strict=True):
        assert host == "127.0.0.1"
        assert f"{host}:{port}" in url
