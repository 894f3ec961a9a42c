"""What each release offered and stored, and the tests that hold today's code to it.

Each folder here with a `release.json` is one release, written by `make pin-release`. See
docs/compatibility.md.
"""

import gzip
import json
from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent for path in FOLDER.glob("*/release.json"))
SERVICES = ("registry", "emergency", "metering", "assessment", "billing", "alerting", "console")


def read_json(path):
    return json.loads(path.read_text())


def read_in_flight(release):
    """Each record has its `topic`, its `body`, and the services that had not handled it."""
    return json.loads(gzip.decompress((release / "in-flight.json.gz").read_bytes()))


def write_in_flight(release, records):
    """Compressed, since the bodies are mostly Arrow tables in base64."""
    (release / "in-flight.json.gz").write_bytes(gzip.compress(_formatted(records, "").encode(), mtime=0))


def write_json(path, value):
    """With a line for each small list or object, so that the file is short and its diff is readable."""
    path.write_text(_formatted(value, "") + "\n")


def _formatted(value, indent):
    line = json.dumps(value, ensure_ascii=False)
    if len(line) <= 400 or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _formatted(item, inner) for item in value) + f"\n{indent}]"
    members = (f"{inner}{json.dumps(key)}: {_formatted(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(members) + f"\n{indent}}}"
