"""Writes docs/keys.md from the schema. Run `python docs/generate.py` after changing a key.

A key's meaning is the docstring under its field. That may end in "Default: ...", for a default
which is worked out later. A class's docstring stands above its table.
"""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from gridparley.markets.registry import MECHANISMS
from gridparley.markets.strategies.registry import STRATEGIES
from gridparley.scenario import fields
from gridparley.scenario.fields import Section
from gridparley.scenario.schema import Common, Scenario
from gridparley.scenario.system import System

PAGE = Path(__file__).with_name("keys.md")
INTRODUCTION = """\
# Scenario keys

<!-- Written by docs/generate.py. Edit the docstrings in the schema, and run that. -->

Every key of a [scenario file](scenario.md). Units are in the names. `[[name]]` is a list of tables.
A *profile* or *shape* names a column of a [data file](data-files.md#profiles).
"""
GUIDES = {
    "profiles": "data-files.md",
    "negotiation": "architecture.md#the-negotiation",
    "federation": "helics.md",
    "federation.hosts": "hosts.md",
    "regression": "regression.md",
    "network": "networks.md",
    "market": "markets.md",
    "homes": "scenario.md#homes",
    "homes.devices": "extending.md#a-device",
    "homes_table": "data-files.md#tables-of-homes",
    "microgrids": "microgrids.md",
    "pricing": "microgrids.md#the-utilitys-prices",
    "lse": "bilevel.md",
    "wholesale": "transmission.md",
    "wholesale.mitigation": "market-power.md#mitigation",
    "units.serves": "market-power.md#load-serving-entities",
    "customer_auction": "customer-auction.md",
    "frequency": "regulation.md",
    "voltage_control": "voltage.md",
    "mechanisms.game": "game.md",
    "mechanisms.bargaining": "microgrids.md",
    "mechanisms.retail-pricing": "retail.md",
    "mechanisms.bilevel-pricing": "bilevel.md",
    "mechanisms.smart-homes": "smart-homes.md",
    "mechanisms.vpp": "vpp.md",
    "strategies.constant": "strategies.md",
    "strategies.q-learning": "market-power.md#learning",
    "strategies.dbn": "dbn-bidding.md",
    "strategies.price-range": "customer-auction.md",
}
_ALIASES = [
    (fields.Bus, "name or index"),
    (fields.Clock, "HH:MM"),
    (fields.Date, "YYYY-MM-DD"),
    (fields.Shape, "shape"),
    (fields.Price, "≥ 0, or profile"),
    (fields.Temperature, "number or profile"),
    (fields.Irradiance, "number or profile"),
]
_PLAIN = {bool: "`true`, `false`", str: "text", int: "whole", float: "number", Any: ""}
_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_NO_REAL_BOUND = 10**9
# Fewer inherited keys are quicker to read again than to look up.
_MOST_REPEATED = 3


def meanings(model: type[Section]) -> dict[str, str]:
    """By key, inherited ones included. pydantic could read them, but would at every start."""
    found = {}
    for owner in model.__mro__[::-1]:
        if issubclass(owner, Section):
            for node, after in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
                if isinstance(node, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[node.target.id] = after.value.value
    return {key: found.get(key, "") for key in model.model_fields}


def _unwrap(kind: Any, marks: list[Any]) -> tuple[Any, list[Any]]:
    """The type without `| None` and `Annotated`, and all that it is annotated with."""
    if get_origin(kind) in (Union, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    if get_origin(kind) is Annotated:
        kind, *more = get_args(kind)
        marks = [*marks, *(each for mark in more for each in getattr(mark, "metadata", [mark]))]
    return kind, marks


def _section_in(kind: Any, path: str) -> tuple[type[Section], str] | None:
    """The table that a key holds, and its header in TOML."""
    kind, _ = _unwrap(kind, [])
    if get_origin(kind) is dict:
        return _section_in(get_args(kind)[1], f"{path}.NAME")
    if get_origin(kind) is list:
        found = _section_in(get_args(kind)[0], path)
        return found and (found[0], f"[{found[1]}]")
    return (kind, f"[{path}]") if inspect.isclass(kind) and issubclass(kind, Section) else None


def _anchor(heading: str) -> str:
    return "#" + heading.lower().replace(" ", "-").translate(str.maketrans("", "", "[]."))


def _link(header: str) -> str:
    return f"[`{header}`]({_anchor(header)})"


def values(kind: Any, marks: list[Any]) -> str:
    kind, marks = _unwrap(kind, marks)
    for alias, words in _ALIASES:
        if get_args(alias)[-1] in marks:
            return words
    given = {
        name: getattr(mark, name)
        for mark in marks
        for name in (*_SIGNS, "min_length", "max_length", "pattern")
        if hasattr(mark, name)
    }
    if get_origin(kind) is Literal:
        return ", ".join(f"`{each}`" for each in get_args(kind))
    if get_origin(kind) is dict:
        each = values(get_args(kind)[1], [])
        return {"": "table", "table": "tables by name"}.get(each, f"by name: {each}")
    if get_origin(kind) is list:
        least, most = given.get("min_length"), given.get("max_length")
        size = least if least == most else f"{least} to {most}" if most else f"{least} or more"
        return f"list{f' of {size}' if size else ''}: {values(get_args(kind)[0], [])}"
    if "pattern" in given:
        return "letters, digits, `-`, `_`"
    ends = {
        name: f"{given[name]:{',' if kind is int else 'g'}}"
        for name in _SIGNS
        if given.get(name, _NO_REAL_BOUND) < _NO_REAL_BOUND
    }
    bounds = ", ".join(f"{_SIGNS[name]} {end}" for name, end in ends.items())
    if ends.keys() == {"ge", "le"}:
        bounds = " to ".join(dict.fromkeys(ends.values()))
    return f"whole, {bounds}" if bounds and kind is int else bounds or _PLAIN[kind]


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Section) or value in (None, "", [], {}):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


class Reference:
    """The page's parts. A table that recurs is given where it first appears."""

    def __init__(self) -> None:
        self._links: dict[type, str] = {}
        self._index: list[str] = []
        self._blocks: list[str] = []

    def text(self) -> str:
        index = "\n".join(["| Part | Tables |", "|---|---|", *self._index])
        return "\n\n".join([INTRODUCTION.strip(), index, *self._blocks]) + "\n"

    def add_scenario(self, title: str, model: type[Section]) -> None:
        self._blocks.append(f"## {title}")
        self._links[model] = f"[{title.lower()}]({_anchor(title)})"
        self._add_to_index(title, self._add_keys(model, ""))

    def add_options(self, title: str, catalogue: Any) -> None:
        self._blocks.append(f"## {title}")
        options = {name: catalogue.load(name).Options for name in catalogue.built_in}
        if bare := [f"`{name}`" for name, model in options.items() if not model.model_fields]:
            self._blocks.append(f"Without options: {', '.join(bare)}.")
        headers = []
        for name, model in options.items():
            if model.model_fields:
                headers.append(f"[{title.lower()}.{name}]")
                self._add_table(model, headers[-1])
        self._add_to_index(title, headers)

    def _add_to_index(self, title: str, headers: list[str]) -> None:
        links = ", ".join(f"[`{each.strip('[]')}`]({_anchor(each)})" for each in headers)
        self._index.append(f"| [{title}]({_anchor(title)}) | {links} |")

    def _add_table(self, model: type[Section], header: str) -> None:
        self._blocks.append(f"### `{header}`")
        if (first := self._links.setdefault(model, _link(header))) != _link(header):
            self._blocks.append(f"As {first}.")
        else:
            self._add_keys(model, header.strip("[]"))

    def _add_keys(self, model: type[Section], path: str) -> list[str]:
        """Adds the tables within it too, and returns their headers."""
        notes, rows, inner = [" ".join((model.__doc__ or "").split())], [], []
        if guide := GUIDES.get(path):
            title = PAGE.with_name(guide.split("#")[0]).read_text(encoding="utf-8").split("\n")[0]
            notes.append(f"See [{title.removeprefix('# ')}]({guide}).")
        base, keys = model.__bases__[0], meanings(model)
        if base in self._links and len(base.model_fields) > _MOST_REPEATED:
            notes.append(f"It takes the keys of {self._links[base]}, and these:")
            keys = {key: keys[key] for key in keys if key not in base.model_fields}
        for key, text in keys.items():
            field = model.model_fields[key]
            if not (found := _section_in(field.annotation, f"{path}.{key}".lstrip("."))):
                allowed = values(field.annotation, field.metadata)
            elif found[0] in self._links:
                allowed = f"as {self._links[found[0]]}"
            else:
                allowed = self._links[found[0]] = _link(found[1])
                inner.append(found)
            meaning, _, worked_out = text.partition("Default: ")
            usual = worked_out.removesuffix(".") or default(field)
            rows.append(f"| `{key}` | {usual} | {allowed} | {meaning.strip()} |")
        table = "\n".join(["| Key | Default | Values | Meaning |", "|---|---|---|---|", *rows])
        self._blocks += filter(None, [" ".join(notes).strip(), table])
        for section, header in inner:
            self._add_table(section, header)
        return [header for _, header in inner]


def page() -> str:
    reference = Reference()
    reference.add_scenario("Every scenario", Common)
    reference.add_scenario("One feeder", Scenario)
    reference.add_options("Mechanisms", MECHANISMS)
    reference.add_scenario("A transmission system", System)
    reference.add_options("Strategies", STRATEGIES)
    return reference.text()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
