"""Pins a release: `python -m tests.releases.pin COMMIT [NAME]` writes `tests/releases/NAME`."""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

from capsettle.local.servers import LocalServers
from tests.releases import FOLDER, RELEASES, SERVICES, write_json
from tests.releases.checkout import Checkout, PinError
from tests.releases.installation import OPERATOR_KEY, Installation
from tests.support.servers import Servers, isolated


def pin(commit, name, scratch):
    checkout = Checkout(commit, scratch)
    release = scratch / name
    release.mkdir()
    write_json(release / "surface.json", json.loads(checkout.run(FOLDER / "surface.py")))
    write_json(release / "asyncapi.json", json.loads(checkout.run("-m", "capsettle", "asyncapi")))
    with (
        LocalServers(scratch / "servers", transport="redis") as local,
        Installation(checkout, isolated(Servers(local.environment()))) as installation,
    ):
        installation.start(*SERVICES, CAPSETTLE_OPERATOR_KEY=OPERATOR_KEY)
        write_json(release / "openapi.json", installation.request("GET", "/v1/openapi.json").json())
    write_json(release / "release.json", {"commit": checkout.commit})
    checkout.require_only_its_code_ran()
    shutil.copytree(release, FOLDER / name)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.releases.pin", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("name", nargs="?", default=f"v{len(RELEASES) + 1}")
    arguments = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            pin(arguments.commit, arguments.name, Path(scratch).resolve())
    except PinError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
