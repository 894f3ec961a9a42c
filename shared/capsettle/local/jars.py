"""Apache Kafka's jars, fetched once into the user's cache."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from capsettle.runtime.errors import OperatingError

KAFKA_VERSION = "4.3.2"
_ARTIFACTS = [("org.apache.kafka", "kafka_2.13", KAFKA_VERSION), ("org.slf4j", "slf4j-simple", "1.7.36")]
_FETCHED_WITHIN_S = 300
_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_JGO_SCRIPT = """
import shutil, sys, jgo
for artifact in jgo.resolve(sys.argv[1]):
    shutil.copy(artifact.resolve(), "jars")
"""


def kafka_jars(echo: Callable[[str], None]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "capsettle"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if not jars.exists():
        echo(f"Fetching Apache Kafka {KAFKA_VERSION} (45 MB, once) into {cache}")
        try:
            _fetch(jars)
        except OSError as error:
            if not jars.exists():  # Unless another process fetched them meanwhile.
                raise OperatingError(f"Kafka's jars could not be stored ({error})") from error
    return jars


def _fetch(jars: Path) -> None:
    jars.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jars.parent) as name:
        draft = Path(name)
        (draft / "jars").mkdir()
        (draft / "pom.xml").write_text(_pom())
        # Maven comes first because it knows the user's mirrors and proxies.
        if shutil.which("mvn"):
            _run(
                "mvn",
                ["mvn", "-q", "-B", _COPY_GOAL, "-DincludeScope=runtime", "-DoutputDirectory=jars"],
                draft,
            )
        else:
            _run("jgo", [sys.executable, "-c", _JGO_SCRIPT, "+".join(map(":".join, _ARTIFACTS))], draft)
        (draft / "jars").rename(jars)


def _run(tool: str, command: list[str], folder: Path) -> None:
    log = folder.parent / "fetch.log"
    try:
        with log.open("wb") as output:
            subprocess.run(
                command, cwd=folder, stdout=output, stderr=output, timeout=_FETCHED_WITHIN_S, check=True
            )
    except subprocess.SubprocessError:
        raise OperatingError(f"{tool} could not fetch Kafka's jars (see {log})") from None


def _pom() -> str:
    name = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
    dependencies = "".join(f"<dependency>{name(*artifact)}</dependency>" for artifact in _ARTIFACTS)
    return (
        f"<project><modelVersion>4.0.0</modelVersion>{name('capsettle', 'kafka', '1')}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
