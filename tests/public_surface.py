"""Lists the public names, arguments, flags and scenario keys of the installed gridparley.

At a release, store them: `python tests/public_surface.py > tests/data/release-N/surface.json`.
"""

import inspect
import json
from importlib import import_module
from typing import get_args

import typer.main

from gridparley.cli.commands import app
from gridparley.markets.registry import MECHANISMS
from gridparley.markets.strategies.registry import STRATEGIES
from gridparley.scenario.fields import Section
from gridparley.scenario.schema import Scenario
from gridparley.scenario.system import System

PACKAGES = ("", ".devices", ".testing", ".markets")
PACKAGES += (".markets.game", ".markets.strategies", ".markets.vpp")


def _arguments(function):
    """Each as `name`, or `name=` if it may be left out. A `*` leads one that needs its name."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (each.kind >= each.KEYWORD_ONLY)
        + each.name
        + "=" * (each.default is not each.empty or "VAR" in each.kind.name)
        for each in parameters
    ]


def names():
    found = {}
    for package in PACKAGES:
        module = import_module(f"gridparley{package}")
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = _arguments(value)
            for owner in getattr(value, "__mro__", ()):
                if owner.__module__.startswith("gridparley"):
                    for member in (*vars(owner), *inspect.get_annotations(owner)):
                        own = getattr(value, member, None)
                        if not member.startswith("_"):
                            found[f"{path}.{member}"] = _arguments(own) * inspect.isroutine(own)
    return dict(sorted(found.items()))


def flags():
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in typer.main.get_command(app).commands.items()
    }


def _sections(kind):
    if inspect.isclass(kind) and issubclass(kind, Section):
        return [kind]
    return [section for each in get_args(kind) for section in _sections(each)]


def _keys(model, path):
    for key, field in model.model_fields.items():
        inner = _sections(field.annotation)
        default = None if inner else field.get_default(call_default_factory=True)
        yield f"{path}.{key}", "required" if field.is_required() else json.dumps(default)
        for section in inner:
            yield from _keys(section, f"{path}.{key}")


def keys():
    """By dotted path: the default."""
    roots = {"feeder": Scenario, "system": System}
    for table, catalogue in (("mechanisms", MECHANISMS), ("strategies", STRATEGIES)):
        roots |= {f"{table}.{name}": catalogue.load(name).Options for name in catalogue.built_in}
    return {key: default for path, model in roots.items() for key, default in _keys(model, path)}


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "keys": keys()}
    rows = {
        part: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        for part, found in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "}")
