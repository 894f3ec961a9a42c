"""Real servers for integration tests, and a private corner of them for each test."""

import asyncio
import os
import shlex
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest
from aiokafka.admin import AIOKafkaAdminClient
from redis import Redis

from capsettle.local.servers import LocalServers
from tests.support import containers


def in_ci():
    return os.environ.get("CI", "").lower() == "true"


class Servers:
    """Shared by the whole session. A test that stops or wipes one starts its own LocalServers."""

    def __init__(self, environment):
        self._environment = environment
        self.transport = environment["CAPSETTLE_TRANSPORT"]
        self.namespaces = []

    def environment(self):
        return dict(self._environment)

    def execute(self, statement):
        with psycopg.connect(self._environment["CAPSETTLE_DATABASE_URL"], autocommit=True) as connection:
            connection.execute(statement)


@contextmanager
def session_servers(folder, *, kafka=True):
    with ExitStack() as cleanup:
        if named := os.environ.get("CAPSETTLE_TEST_SERVERS"):
            environment = _exported(Path(named))
        elif containers.engine_answers():
            environment = cleanup.enter_context(containers.servers(kafka=kafka))
        else:
            with_kafka = "kafka" if in_ci() else "auto"
            local = LocalServers(folder, transport=with_kafka if kafka else "redis")
            environment = cleanup.enter_context(local).environment()
        servers = Servers(environment)
        if kafka and in_ci():
            require_kafka(servers)
        if named:
            cleanup.callback(_tidy, servers)
        yield servers


def require_kafka(servers):
    if servers.transport != "kafka":
        (pytest.fail if in_ci() else pytest.skip)("Apache Kafka is not available")


def isolated(servers, transport=None, *, database=True, template="template1"):
    """Settings with a new database and a namespace of their own for topics, groups and Redis keys."""
    if transport == "kafka":
        require_kafka(servers)
    namespace = f"t{uuid.uuid4().hex[:12]}"
    if database:
        servers.execute(f"CREATE DATABASE {namespace} TEMPLATE {template}")
    servers.namespaces.append(namespace)
    environment = servers.environment()
    database_url = urlsplit(environment["CAPSETTLE_DATABASE_URL"])._replace(path=f"/{namespace}")
    return environment | {
        "CAPSETTLE_DATABASE_URL": database_url.geturl(),
        "CAPSETTLE_NAMESPACE": namespace,
        "CAPSETTLE_TRANSPORT": transport or servers.transport,
    }


def _tidy(servers):
    """Servers that outlive the session would slow down as its leavings piled up."""
    environment = servers.environment()
    with Redis.from_url(environment["CAPSETTLE_REDIS_URL"]) as redis:
        for namespace in servers.namespaces:
            servers.execute(f"DROP DATABASE IF EXISTS {namespace} WITH (FORCE)")
            if keys := redis.keys(f"{namespace}*"):
                redis.delete(*keys)
    if servers.transport == "kafka":
        asyncio.run(_delete_topics(environment["CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS"], servers.namespaces))


async def _delete_topics(address, namespaces):
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    try:
        await admin.start()
        if topics := [name for name in await admin.list_topics() if name.partition(".")[0] in namespaces]:
            await admin.delete_topics(topics)
    finally:
        await admin.close()


def _exported(path):
    words = shlex.split(path.read_text(), comments=True)
    return dict(word.split("=", 1) for word in words if word.startswith("CAPSETTLE_"))
