"""What the local servers refuse, and how they say so."""

import socket

import pytest

from capsettle.local import ports
from capsettle.local.servers import LocalServers
from capsettle.runtime.errors import OperatingError


def test_when_kafka_is_asked_for_missing_jars_are_an_error(tmp_path, monkeypatch):
    (tmp_path / "not a folder").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "not a folder"))
    with pytest.raises(OperatingError, match="Kafka's jars"), LocalServers(tmp_path, transport="kafka"):
        pass


def test_a_folder_keeps_the_transport_it_began_with(tmp_path):
    (tmp_path / "transport").write_text("kafka\n")
    with (
        pytest.raises(OperatingError, match="began with transport kafka"),
        LocalServers(tmp_path, transport="redis"),
    ):
        pass


def test_a_port_is_had_again_only_while_it_is_free(tmp_path):
    port = ports.free_port()
    ports.save_port(tmp_path, "kafka", port)
    assert ports.previous_or_free_port(tmp_path, "kafka") == port
    with socket.create_server((ports.HOST, port)):
        assert ports.previous_or_free_port(tmp_path, "kafka") != port
