"""`capsettle up` as a user meets it: from a built wheel, far from the checkout."""

import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import venv
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from capsettle.client import Client
from capsettle.local.ports import HOST, free_port
from capsettle.runtime.settings import SERVICES
from tests.support.paths import ROOT

RESOURCES = b"resource,type,area\nPLANT,generation,PECO\n"


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="session")
def installed(wheel, tmp_path_factory):
    """The `bin` of an environment with the wheel in it. It borrows our libraries and servers alone."""
    home = tmp_path_factory.mktemp("installed")
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    subprocess.run([*pip, "install", "--no-deps", "--no-index", wheel], check=True, capture_output=True)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib") + "\n")
    (home / "share").symlink_to(Path(sys.prefix, "share"))
    return home / "bin"


@pytest.fixture
def capsettle(installed, tmp_path):
    """Starts the command on a machine whose Maven cannot get Kafka's jars."""
    (tmp_path / "mvn").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "mvn").chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }

    @contextmanager
    def start(*arguments):
        command = [installed / "capsettle", *map(str, arguments)]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, cwd=tmp_path, env=environment, **output) as process:
            try:
                yield process
            finally:
                process.kill()

    return start


def read_until(process, words):
    said = ""
    while words not in said:
        line = process.stdout.readline()
        assert line, said
        said += line
    return said


def refusal(capsettle, *arguments):
    with capsettle(*arguments) as process:
        said = process.communicate()[0]
    assert process.returncode == 1, said
    assert "Traceback" not in said
    return said


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_gone(processes):
    deadline = time.monotonic() + 30
    while left := list(filter(is_alive, processes)):
        assert time.monotonic() < deadline, left
        time.sleep(0.05)


def test_the_wheel_holds_every_file_of_the_source(wheel):
    sources = {
        path.relative_to(ROOT / top).as_posix()
        for top in ("shared", "services")
        for path in (ROOT / top).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources


def test_up_runs_without_kafkas_jars_keeps_its_data_and_leaves_no_process_however_it_ends(
    capsettle, tmp_path
):
    port, folder = free_port(), tmp_path / ".capsettle"
    url = f"http://{HOST}:{port}"
    with capsettle("up", "--port", port, "--scope", "market") as up:
        said = read_until(up, "Ctrl-C stops it")
        assert "so messages travel on Redis Streams instead" in said
        assert f"ready at {url}, in market scope" in said
        assert all(f"  {name} " in said for name in ("PostgreSQL", "Valkey", *SERVICES))
        key = (folder / "operator-key").read_text().strip()
        assert key not in said
        with Client(url, key) as client:
            client.submit("resources", RESOURCES)
            assert any(status.delivered for status in client.wait_until_caught_up())
        assert f"in use by process {up.pid}" in refusal(capsettle, "up", "--port", free_port())

        family = psutil.Process(up.pid).children(recursive=True)
        assert len(family) > len(SERVICES)
        up.kill()
        wait_until_gone(family)

    assert "began with scope market" in refusal(capsettle, "up", "--port", port, "--scope", "portfolio")
    with capsettle("up", "--port", port) as up:
        assert "in market scope, on Redis Streams" in read_until(up, "Ctrl-C stops it")
        family = psutil.Process(up.pid).children(recursive=True)
        (console,) = (each for each in family if port in listening_ports(each))
        console.kill()
        read_until(up, "console is ready")
        with Client(url, key) as client:
            assert client.rows("/v1/resources")["resource"].to_list() == ["PLANT"]

        family = psutil.Process(up.pid).children(recursive=True)
        up.send_signal(signal.SIGINT)
        assert up.communicate()[0] == "Stopping\nStopped. The data is kept.\n"
        assert up.returncode == 0
        wait_until_gone(family)


def listening_ports(process):
    with suppress(psutil.NoSuchProcess):
        return [each.laddr.port for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
    return []


def test_a_port_that_is_taken_is_named(capsettle):
    with socket.create_server((HOST, free_port())) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} on {HOST} cannot be used for the console" in refusal(
            capsettle, "up", "--port", port
        )


def test_run_names_the_settings_that_are_missing(capsettle):
    assert "CAPSETTLE_DATABASE_URL" in refusal(capsettle, "run", "billing")
