"""Run as a module at install: fetch Kafka's jars ahead, and have Java archive their classes."""

import tempfile
from pathlib import Path

from capsettle.local import jars
from capsettle.local.folder import claim
from capsettle.local.kafka import Kafka, class_archive
from capsettle.local.ports import free_port
from capsettle.local.process import stop_all
from capsettle.runtime.errors import OperatingError

_ARCHIVED_WITHIN_S = 90


def _archive_classes(java: Path, classes: Path) -> None:
    archive = class_archive(java, classes)
    if archive.exists():
        return
    with tempfile.TemporaryDirectory(dir=archive.parent) as name, claim(Path(name)):
        draft = Path(name, archive.name)
        kafka = Kafka(Path(name), free_port(), java=java, jars=classes)
        kafka.java.append(f"-XX:ArchiveClassesAtExit={draft}")
        try:
            kafka.start()
            draft.unlink(missing_ok=True)  # This one is the formatting tool's.
            # A Java that had to be killed may have left half an archive.
            if stop_all([kafka], within_s=_ARCHIVED_WITHIN_S) and draft.exists():
                draft.replace(archive)
        finally:
            kafka.kill()


if __name__ == "__main__":
    try:
        _archive_classes(jars.java(), jars.kafka_jars(print))
    except OperatingError as error:
        print(f"{error}. The local stack will try again when it starts.")
