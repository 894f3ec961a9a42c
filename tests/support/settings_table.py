"""The table of settings in docs/deployment.md. `python -m tests.support.settings_table` rewrites it."""

import importlib
import pkgutil
import re
from typing import Literal, get_args, get_origin

from capsettle.runtime.settings import SERVICES, Environment
from tests.support.paths import ROOT

PAGE = ROOT / "docs" / "deployment.md"
_HEADING = "| Variable | Read by | Default | Meaning |\n|---|---|---|---|\n"
_TABLE = re.compile(re.escape(_HEADING) + r"(?:\|.*\n)*")


def every_setting():
    """By variable: who reads it, and its field."""
    for service in SERVICES:
        package = importlib.import_module(f"capsettle_{service}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    groups = [group for group in Environment.__subclasses__() if group.__module__.startswith("capsettle")]
    return {
        f"CAPSETTLE_{name.upper()}": (group.__module__.partition(".")[0].partition("_")[2] or "all", field)
        for group in sorted(groups, key=lambda group: group.__module__)
        for name, field in group.model_fields.items()
    }


def page_in_step():
    rows = (
        f"| `{variable}` | {reader} | {_default(field)} | {_meaning(field)} |\n"
        for variable, (reader, field) in every_setting().items()
    )
    page, tables = _TABLE.subn(lambda _: _HEADING + "".join(rows), PAGE.read_text())
    assert tables == 1
    return page


def _default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return "" if value in (None, "") else f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _meaning(field):
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [f"`{each}`" for kind in kinds if get_origin(kind) is Literal for each in get_args(kind)]
    return (field.description or "").replace("|", r"\|") + (
        f" One of {', '.join(choices)}." if choices else ""
    )


if __name__ == "__main__":
    PAGE.write_text(page_in_step())
