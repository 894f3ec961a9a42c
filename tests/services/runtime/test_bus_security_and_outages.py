"""What needs servers of its own: TLS and SASL, and outages."""

import asyncio
import subprocess
import sys

import pytest
import yaml
from aiokafka.errors import KafkaConnectionError
from redis import Redis

from capsettle.contracts.topics import Topic
from capsettle.local import jars
from capsettle.local.folder import claim
from capsettle.local.kafka import Kafka
from capsettle.local.ports import HOST, free_port
from capsettle.local.programs import JAVA, locate
from capsettle.local.stack import LocalStack
from capsettle.local.valkey import Valkey
from capsettle.runtime.bus import Record
from capsettle.runtime.errors import OperatingError
from tests.support.bus import Buses, eventually, until
from tests.support.paths import ROOT
from tests.support.servers import in_ci, isolated

pytestmark = pytest.mark.anyio
UNUSED = {"database_url": "unused", "redis_url": "unused"}
USER, PASSWORD = "capsettle", "a-long-password"


def self_signed(folder, name):
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = (
        f"openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN={name} -addext subjectAltName=IP:{HOST}"
    )
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A Kafka that also listens for SASL over TLS, and for TLS with a client certificate."""
    folder = tmp_path_factory.mktemp("kafka")
    try:
        kafka = Kafka(folder, free_port(), java=locate(JAVA), jars=jars.kafka_jars(print))
    except OperatingError as error:
        (pytest.fail if in_ci() else pytest.skip)(str(error))
    (kafka.authority, key), kafka.client = self_signed(folder, "broker"), self_signed(folder, "client")
    (folder / "broker.pem").write_text(key.read_text() + kafka.authority.read_text())
    kafka.sasl, kafka.mutual = f"{HOST}:{free_port()}", f"{HOST}:{free_port()}"
    protocols = "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL"
    security, listener = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
    plain = f'{security}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    kafka.settings["listeners"] += f",SASL_SSL://{kafka.sasl},SSL://{kafka.mutual}"
    kafka.settings |= {
        "listener.security.protocol.map": protocols,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(kafka.client[0]),
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        f"{listener}.plain.sasl.jaas.config": plain,
        f"{listener}.scram-sha-256.sasl.jaas.config": f"{security}.scram.ScramLoginModule required;",
        f"{listener}.scram-sha-512.sasl.jaas.config": f"{security}.scram.ScramLoginModule required;",
    }
    kafka.format_options += [
        f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)
    ]
    with claim(folder):
        try:
            kafka.start()
            yield kafka
        finally:
            kafka.kill()


def over_tls(kafka, mechanism):
    common = UNUSED | {"kafka_tls": True, "kafka_ca_file": kafka.authority, "namespace": mechanism}
    if mechanism == "certificate":
        certificate, key = kafka.client
        return common | {
            "kafka_bootstrap_servers": kafka.mutual,
            "kafka_cert_file": certificate,
            "kafka_key_file": key,
        }
    return common | {
        "kafka_bootstrap_servers": kafka.sasl,
        "kafka_sasl_mechanism": mechanism,
        "kafka_username": USER,
        "kafka_password": PASSWORD,
    }


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "certificate"])
async def test_records_travel_over_tls(secured, mechanism):
    async with Buses(over_tls(secured, mechanism)) as buses:
        reader = await buses.reader(Topic.CHARGES)
        await reader.bus.send([Record(Topic.CHARGES, b"private")])
        await reader.caught_up()
        assert reader.bodies == [b"private"]


def test_a_service_runs_over_tls_with_sasl_and_passes_the_compose_health_check(secured, servers, tmp_path):
    secure = {f"CAPSETTLE_{name.upper()}": str(value) for name, value in over_tls(secured, "PLAIN").items()}
    own = isolated(servers, "kafka")
    environment = secure | {name: own[name] for name in ("CAPSETTLE_DATABASE_URL", "CAPSETTLE_REDIS_URL")}
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    _, _, *check = compose["services"]["emergency"]["healthcheck"]["test"]

    def is_healthy(service):
        return (
            subprocess.run([sys.executable, *check], env=service.settings, capture_output=True).returncode
            == 0
        )

    with LocalStack(tmp_path, environment=environment, services=["emergency"]) as stack:
        assert is_healthy(stack.services["emergency"])
    assert not is_healthy(stack.services["emergency"])


async def test_a_wrong_password_or_an_unknown_authority_is_refused_and_the_log_says_why(secured, caplog):
    mistakes = {"Invalid username or password": {"kafka_password": "wrong"}}
    mistakes["certificate verify failed"] = {"kafka_ca_file": secured.client[0]}
    for cause, mistake in mistakes.items():
        async with Buses(over_tls(secured, "PLAIN") | mistake) as buses:
            with pytest.raises(KafkaConnectionError):
                await buses.writer()
        assert cause in caplog.text


async def test_a_missing_certificate_file_is_named(tmp_path):
    missing = {"kafka_bootstrap_servers": "unused", "kafka_tls": True, "kafka_ca_file": tmp_path / "gone.pem"}
    with pytest.raises(OperatingError, match=r"gone\.pem"):
        Buses(UNUSED | missing).new()


@pytest.fixture
def valkey(tmp_path):
    server = Valkey(tmp_path, free_port(), is_transport=True)
    with claim(tmp_path):
        try:
            server.start()
            yield server
        finally:
            server.kill()


@pytest.fixture(params=["kafka", "redis"])
def server_and_settings(request):
    if request.param == "redis":
        valkey = request.getfixturevalue("valkey")
        return valkey, UNUSED | {"transport": "redis", "redis_url": valkey.url}
    kafka = request.getfixturevalue("secured")
    return kafka, UNUSED | {"kafka_bootstrap_servers": kafka.bootstrap_servers}


async def test_nothing_sent_is_lost_when_the_server_is_killed_and_the_same_bus_carries_on(
    server_and_settings,
):
    server, settings = server_and_settings
    async with Buses(settings) as buses:
        reader = await buses.reader(Topic.CHARGES)
        await reader.bus.send([Record(Topic.CHARGES, b"before"), Record(Topic.ALERTS, b"unread")])
        server.kill()
        with pytest.raises(Exception, match=r"onnect|NodeNotReady"):
            await reader.position()
        await asyncio.to_thread(server.start)

        await eventually(lambda: reader.bus.send([Record(Topic.CHARGES, b"after")]))
        later = await buses.reader(Topic.ALERTS, group="later")
        await reader.caught_up()
        await later.caught_up()
        assert (set(reader.bodies), later.bodies) == ({b"before", b"after"}, [b"unread"])


async def test_a_reader_carries_on_after_redis_is_wiped(valkey):
    async with Buses(UNUSED | {"transport": "redis", "redis_url": valkey.url}) as buses:
        reader = await buses.reader(Topic.CHARGES)
        with Redis.from_url(valkey.url) as redis:
            redis.flushall()
        await reader.bus.send([Record(Topic.CHARGES, b"after")])
        await until(lambda: reader.bodies == [b"after"])
