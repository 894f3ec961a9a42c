"""Describes the commands, settings, input tables, client, metrics and migrations of the installed capsettle.

Whatever takes input is described as a JSON Schema, so that one comparison serves for all of them. `pin`
runs this file as a script on a release's code, so it imports nothing from `tests`.
"""

import hashlib
import importlib
import inspect
import json
import pkgutil
import sys
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import prometheus_client
import typer
from pydantic_settings import BaseSettings

from capsettle.client import Client
from capsettle.contracts.tables import TABLES


def describe():
    packages = import_packages()
    return {
        "commands": commands(),
        "settings": settings(),
        "tables": {name: table_schema(table) for name, table in TABLES.items()},
        "client": methods(Client),
        "metrics": metrics(),
        "migrations": migration_digests(packages),
    }


def import_packages():
    """Import every module of every service, since settings and metrics exist only once they are imported."""
    names = sorted(entry.module.partition(".")[0] for entry in entry_points(group="capsettle.services"))
    services = [importlib.import_module(name) for name in names]
    for package in services:
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    return [importlib.import_module("capsettle"), *services]


def commands():
    """Start the `capsettle` command, and catch the Typer application that it is about to run."""
    (script,) = entry_points(group="console_scripts", name="capsettle")
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True) as run,
        mock.patch.object(sys, "argv", ["capsettle"]),
    ):
        script.load()()
    return command_schemas("capsettle", typer.main.get_command(run.call_args.args[0]))


def command_schemas(name, command):
    properties, required = {}, []
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        properties |= dict.fromkeys(spellings, _parameter_schema(parameter))
        if parameter.required:
            required.append(spellings[0])
    schemas = {name: _object(properties, required)}
    for word, subcommand in sorted(getattr(command, "commands", {}).items()):
        schemas |= command_schemas(f"{name} {word}", subcommand)
    return schemas


def _parameter_schema(parameter):
    schema = {"type": "boolean" if getattr(parameter, "is_flag", False) else "string"}
    if choices := parameter.type_descriptor.choices:
        schema["enum"] = [str(getattr(choice, "value", choice)) for choice in choices]
    if parameter.default is not None:
        schema["default"] = str(getattr(parameter.default, "value", parameter.default))
    for keyword, attribute in (("minimum", "min"), ("maximum", "max")):
        if (bound := getattr(parameter, attribute, None)) is not None:
            schema[keyword] = bound
    if parameter.multiple or parameter.nargs == -1:
        schema["x-repeats"] = True
    if parameter.envvar:
        schema["x-variable"] = parameter.envvar
    return schema


def settings():
    properties, required, definitions = {}, set(), {}
    for group in _subclasses(BaseSettings):
        if group.__module__.startswith("capsettle"):
            prefix, schema = group.model_config["env_prefix"], group.model_json_schema()
            for name, field in schema["properties"].items():
                facts = {key: value for key, value in field.items() if key not in ("title", "description")}
                properties[f"{prefix}{name}".upper()] = facts
            required |= {f"{prefix}{name}".upper() for name in schema.get("required", ())}
            definitions |= schema.get("$defs", {})
    return _object(dict(sorted(properties.items())), sorted(required)) | {"$defs": definitions}


def _subclasses(base):
    return [each for child in base.__subclasses__() for each in (child, *_subclasses(child))]


def table_schema(table):
    properties = {}
    for column in table.columns:
        facts = {
            "enum": list(column.choices) or None,
            "default": column.default,
            "minimum": column.minimum,
            "maximum": column.maximum,
        }
        properties[column.name] = {key: value for key, value in facts.items() if value is not None}
    required = [column.name for column in table.columns if not column.optional]
    return _object(properties, required) | {"x-key": list(table.key)}


def methods(cls):
    return {
        name: _signature_schema(method)
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if not name.startswith("_") or name in ("__init__", "__enter__", "__exit__")
    }


def _signature_schema(method):
    properties, required = {}, []
    _self, *parameters = inspect.signature(method).parameters.values()
    for position, parameter in enumerate(parameters, 1):
        # A caller cannot see the names of these three kinds, so they are free to change.
        name = {
            parameter.POSITIONAL_ONLY: f"argument {position}",
            parameter.VAR_POSITIONAL: "*args",
            parameter.VAR_KEYWORD: "**kwargs",
        }.get(parameter.kind, parameter.name)
        properties[name] = {}
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            properties[name]["x-position"] = position
        if parameter.default is not parameter.empty:
            properties[name]["default"] = repr(parameter.default)
        elif not name.startswith("*"):
            required.append(name)
    return _object(properties, required)


def metrics():
    families = prometheus_client.REGISTRY.collect()
    return dict(sorted((each.name, each.type) for each in families if each.name.startswith("capsettle_")))


def migration_digests(packages):
    digests = {}
    for package in packages:
        folder = Path(package.__file__).parent
        for path in sorted(folder.glob("**/migrations/**/*_[0-9][0-9][0-9][0-9].py")):
            name = path.relative_to(folder.parent).as_posix()
            digests[name] = hashlib.sha256(path.read_text().encode()).hexdigest()
    return digests


def _object(properties, required):
    return {"type": "object", "properties": properties, "required": required}


if __name__ == "__main__":
    print(json.dumps(describe()))
