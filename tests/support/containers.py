"""The servers as containers, for machines with a Docker engine."""

import secrets
from contextlib import ExitStack, closing, contextmanager

import docker
from requests import RequestException

from capsettle.local.jars import KAFKA_VERSION
from capsettle.local.ports import HOST, free_port


def engine_answers():
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, RequestException):
        return False


@contextmanager
def servers(*, kafka=True):
    password = secrets.token_hex(16)
    postgres_port, redis_port, kafka_port = free_port(), free_port(), free_port()
    # PostgreSQL's image first starts a private server, which does not listen on TCP.
    postgres = _container("postgres:16", 5432, postgres_port, r"(?s)listening on IPv4.*ready to accept")
    postgres.with_env("POSTGRES_PASSWORD", password).with_command("postgres -c max_connections=200")
    redis = _container("redis:8", 6379, redis_port, "Ready to accept connections")
    redis.with_command(f"redis-server --appendonly yes --requirepass {password}")
    broker = _container(f"apache/kafka:{KAFKA_VERSION}", 9092, kafka_port, "Kafka Server started")
    broker.with_envs(**_kafka_settings(kafka_port))
    with ExitStack() as running:
        for container in (postgres, redis, broker) if kafka else (postgres, redis):
            running.enter_context(container)
        yield {
            "CAPSETTLE_DATABASE_URL": f"postgresql://postgres:{password}@{HOST}:{postgres_port}/postgres",
            "CAPSETTLE_REDIS_URL": f"redis://:{password}@{HOST}:{redis_port}/0",
            "CAPSETTLE_TRANSPORT": "kafka" if kafka else "redis",
            "CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS": f"{HOST}:{kafka_port}",
        }


def _container(image, inner_port, port, ready_line):
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    container = DockerContainer(image)
    container.ports[str(inner_port)] = (HOST, port)  # with_bind_ports would publish on every address
    return container.waiting_for(LogMessageWaitStrategy(ready_line))


def _kafka_settings(port):
    return {
        "KAFKA_NODE_ID": "1",
        "KAFKA_PROCESS_ROLES": "broker,controller",
        "KAFKA_LISTENERS": "PLAINTEXT://:9092,INTERNAL://localhost:9094,CONTROLLER://localhost:9093",
        "KAFKA_ADVERTISED_LISTENERS": f"PLAINTEXT://{HOST}:{port},INTERNAL://localhost:9094",
        "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": "PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "KAFKA_INTER_BROKER_LISTENER_NAME": "INTERNAL",
        "KAFKA_CONTROLLER_LISTENER_NAMES": "CONTROLLER",
        "KAFKA_CONTROLLER_QUORUM_VOTERS": "1@localhost:9093",
        "KAFKA_AUTO_CREATE_TOPICS_ENABLE": "false",
        "KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS": "0",
        "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
        "KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS": "2",
        "KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR": "1",
        "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
        "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
    }
